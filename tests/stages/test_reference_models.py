"""A reference that brings periodic and post-seismic terms of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
from dense import similarity
from made_up import NO_TERMS, T0, YEAR, MadeUp

from trfcore.assess.changes import periodic_changes
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.stages.datum.reference import under_postseismic_model, wave_columns

EPOCHS = T0 + 20 * np.arange(60.0)
ANNUAL = {"periods_days": [YEAR]}


def test_a_stack_takes_the_datum_of_the_reference_s_periodic_terms_and_a_diff_finds_it():
    made, shift = MadeUp(), np.array([3, -2, 5, 1, 2, 0, -1]) * 1e-3
    for epoch in EPOCHS[::2]:
        made.observe(epoch)
    reference = made.reference()
    reference[wave_columns(YEAR, 0)] = (similarity(made.positions) @ shift).reshape(-1, 3)
    reference[wave_columns(YEAR, 1)] = 0.0
    plain, aligned = (
        made.stack("reference reference reference", reference=each, models=ANNUAL).frame
        for each in (None, reference)
    )
    cosines = aligned.vectors[aligned.periodic["cosine"]]
    fitted = np.linalg.lstsq(similarity(made.positions), cosines.ravel())[0]
    np.testing.assert_allclose(fitted, shift, atol=1e-8)

    vectors = aligned.vectors.copy()
    vectors[aligned.periodic["cosine"][4] + 1] += 0.004 * local_axes(made.positions[4])[2]
    found = periodic_changes(plain, replace(aligned, vectors=vectors)).tables
    translations = found["periodic_datum"][["tx_mm", "ty_mm", "tz_mm"]]
    np.testing.assert_allclose(translations, [[3, -2, 5], [0, 0, 0]], atol=1e-3)
    (moved,) = found["periodic"].itertuples()
    assert (moved.code, moved.term, round(moved.up_mm, 2)) == ("G004", "sin", 4.0)


def test_the_reference_s_lines_are_those_that_our_postseismic_model_would_have_given():
    made = MadeUp()
    reference = made.reference().assign(letter="P", start=EPOCHS[0] - 10, end=EPOCHS[-1] + 10)
    theirs, ours = (
        pd.DataFrame(
            [("", "G002", "A", "E", "log", T0 - 30, size, 0.3, "")], columns=NO_TERMS.columns
        )
        for size in (0.05, 0.02)
    )
    years, east = (EPOCHS - T0) / YEAR, local_axes(made.positions[2])[0]
    rate, offset = np.polyfit(years, 0.03 * np.log1p((years + 30 / YEAR) / 0.3), 1)
    expected = np.zeros((made.count, 6))
    expected[2] = np.r_[offset * east, rate * east]
    changed, codes = under_postseismic_model(reference, theirs, ours, ["P"])
    state = POSITION + VELOCITY
    np.testing.assert_allclose(changed[state] - reference[state], expected, atol=1e-5)
    assert codes == ["G002"]
    assert under_postseismic_model(reference, theirs, theirs, ["P"])[1] == []
    assert under_postseismic_model(reference, theirs, NO_TERMS, ["L"])[1] == []
