"""Published transformations, and the names of frames."""

from itertools import pairwise

import numpy as np
import pytest
from frames import states, truth

from trfcore.assess.published import RELEASES, registered_name, to_published
from trfcore.errors import TrfError
from trfcore.geodesy.epochs import from_decimal_year

#: The IERS's table from ITRF2014 to past releases, which the product does not go by. At 2010.0:
#: Tx, Ty, Tz (mm), D (ppb), Rx, Ry, Rz (mas), then their rates.
OLD_RATES = (0.1, -0.5, -3.3, 0.12, 0, 0, 0.02)
FROM_ITRF2014 = {
    "ITRF2014": (0,) * 14,
    "ITRF2008": (1.6, 1.9, 2.4, -0.02, 0, 0, 0, 0, 0, -0.1, 0.03, 0, 0, 0),
    "ITRF2005": (2.6, 1.0, -2.3, 0.92, 0, 0, 0, 0.3, 0, -0.1, 0.03, 0, 0, 0),
    "ITRF2000": (0.7, 1.2, -26.1, 2.12, 0, 0, 0, 0.1, 0.1, -1.9, 0.11, 0, 0, 0),
    "ITRF97": (7.4, -0.5, -62.8, 3.80, 0, 0, 0.26, *OLD_RATES),
    "ITRF96": (7.4, -0.5, -62.8, 3.80, 0, 0, 0.26, *OLD_RATES),
    "ITRF94": (7.4, -0.5, -62.8, 3.80, 0, 0, 0.26, *OLD_RATES),
    "ITRF93": (-50.4, 3.3, -60.2, 4.29, -2.81, -3.38, 0.4, -2.8, -0.1, -2.5, 0.12, -0.11, -0.19, 0.07),
    "ITRF92": (15.4, 1.5, -70.8, 3.09, 0, 0, 0.26, *OLD_RATES),
    "ITRF91": (27.4, 15.5, -76.8, 4.49, 0, 0, 0.26, *OLD_RATES),
    "ITRF90": (25.4, 11.5, -92.8, 4.79, 0, 0, 0.26, *OLD_RATES),
    "ITRF89": (30.4, 35.5, -130.8, 8.19, 0, 0, 0.26, *OLD_RATES),
    "ITRF88": (25.4, -0.5, -154.8, 11.29, 0.1, 0, 0.26, *OLD_RATES),
}  # fmt: skip
START = states(truth(np.random.default_rng(0), 4), epoch=from_decimal_year(2022.0))


def shift(parameters):
    rotation = np.radians(parameters[4:] / 3.6e6)
    x = START.positions
    return 1e-3 * parameters[:3] + 1e-9 * parameters[3] * x + np.cross(rotation, x)


@pytest.mark.parametrize("source", ["ITRF2005", "ITRF96"])
def test_every_release_is_reached_by_the_iers_parameters(source):
    assert set(FROM_ITRF2014) == set(RELEASES[1:])
    for target, parameters in FROM_ITRF2014.items():
        values, rates = np.subtract(parameters, FROM_ITRF2014[source]).reshape(2, 7)
        moved = to_published(START, source, target)[0].values - START.values
        expected = np.hstack([shift(values + 12 * rates), shift(rates)])
        np.testing.assert_allclose(moved, expected, rtol=0, atol=1e-6, err_msg=target)


@pytest.mark.parametrize(
    "route",
    [
        ("ITRF96", "ETRF2000", "ITRF2020", "ITRF96"),
        ("ITRF97", "ETRF96", "ETRF2014", "ITRF97"),
        ("ITRF2005", "GDA2020", "ITRF2014", "ITRF2005"),
    ],
)
def test_a_round_trip_by_regional_frames_closes(route):
    moved = START
    for source, target in pairwise(route):
        moved = to_published(moved, source, target)[0]
    np.testing.assert_allclose(moved.values, START.values, rtol=0, atol=1e-5)


def test_the_names_that_people_type():
    names = {
        "ITRF2014": ("ITRF14", "itrf 2014", "ITRF-2014", "IGS14", "IGb14", "SLRF2014", "DPOD2014"),
        "ITRF2020": ("IGS20", "IGb20", "IGc20", "SLRF2020", "dpod2020", "ITRF2020-u2023"),
        "ITRF2000": ("ITRF00", "IGS00", "IGb00"),
        "ITRF97": ("IGS97", "ITRF1997"),
        "ETRF2000": ("ETRF00", "ETRF 2000"),
        "ETRF89": ("ETRF1989",),
        "WGS 84 (G1762)": ("WGS84(G1762)",),
    }
    for name, spellings in names.items():
        assert {registered_name(each)[0] for each in spellings} == {name}
    # These have a scale or an origin of their own, or never were.
    for other in ("IGSR3", "DTRF2020", "ITRF95", "IGS15", "ETRF"):
        with pytest.raises(TrfError, match="has no frame"):
            registered_name(other)
