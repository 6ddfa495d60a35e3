"""The SINEX files that runs and commands write, as another program needs them."""

import numpy as np
import pytest
from commands import trf_here
from dense import similarity

import trfcore
from trfcore.errors import TrfError
from trfcore.formats.sinex.reader import read_sinex
from trfcore.results.states import read_states

SOLUTION = """\
%=SNX 2.02 ABC 20:010:03600 DEF 20:001:00000 20:002:00000 P 00003 1 S
+FILE/COMMENT
 A remark
-FILE/COMMENT
+SOURCE/ID
 0001 0016+731
-SOURCE/ID
+SITE/RECEIVER
 ALFA  A    2 P 20:001:00000 20:002:00000 A RECEIVER
-SITE/RECEIVER
+SOLUTION/ESTIMATE
     1 STAX   ALFA  A    2 20:001:43200 m    0  6.37813700000000E+06 2.00000E-03
     2 STAY   ALFA  A    2 20:001:43200 m    0  0.00000000000000E+00 3.00000E-03
     3 STAZ   ALFA  A    2 20:001:43200 m    1  1.10574000000000E+05 4.00000E-03
-SOLUTION/ESTIMATE
+SOLUTION/APRIORI
     1 STAX   ALFA  A    2 20:001:43200 m    0  6.37813700000000E+06 1.00000E+00
-SOLUTION/APRIORI
+SOLUTION/NORMAL_CALIBRATION LOADING_EFFECT
     1  1.0
-SOLUTION/NORMAL_CALIBRATION LOADING_EFFECT
%ENDSNX
"""
DAY = 58849
TO_ITRF2020 = ("--from", "ITRF2014", "--to", "ITRF2020")


@pytest.fixture
def solution(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(1577836800 + 100 * 86400))
    (tmp_path / "day.snx").write_text(SOLUTION)
    return tmp_path / "day.snx"


@pytest.mark.parametrize(
    ("command", "created"),
    [(("convert",), DAY + 9 + 1 / 24), (("transform", *TO_ITRF2020), DAY + 100)],
)
def test_a_written_solution_has_its_times_sites_and_blocks(solution, command, created):
    said = trf_here(command[0], solution, solution.with_name("out.snx"), *command[1:])
    sinex = read_sinex(solution.with_name("out.snx"))
    assert sinex.header.created == pytest.approx(created, abs=1e-6)
    assert (sinex.header.start, sinex.header.end, sinex.header.constraint) == (DAY, DAY + 1, "1")
    assert sinex.spans.values.tolist() == [["ALFA", "A", 2, "P", DAY, DAY + 1, DAY + 0.5]]
    assert sinex.sites["latitude"].tolist() == [pytest.approx(1, abs=1e-3)]
    assert sinex.parameters["constraint"].tolist() == ["0", "0", "1"]
    assert "A remark" in sinex.comments
    assert "A RECEIVER" in sinex.site_blocks["SITE/RECEIVER"][0]
    assert "SOURCE/ID" in sinex.other_blocks
    # What holds only for the input's numbers is named where it goes.
    kept = command[0] == "convert"
    assert ("SOLUTION/NORMAL_CALIBRATION LOADING_EFFECT" in sinex.other_blocks) == kept
    assert (sinex.apriori_sigma[0] == 1) == kept
    assert [name in said for name in ("NORMAL_CALIBRATION", "SOLUTION/APRIORI")] == [not kept] * 2


@pytest.mark.parametrize("command", [("convert",), ("transform", *TO_ITRF2020)])
def test_a_table_names_the_blocks_that_it_lacks(solution, command):
    said = trf_here(command[0], solution, solution.with_name("out.csv"), *command[1:])
    assert all(
        name in said for name in ("FILE/COMMENT", "SOURCE/ID", "SITE/RECEIVER", "CALIBRATION")
    )


def test_a_changed_solution_is_a_new_product(solution, monkeypatch):
    selected, out = trfcore.read(solution).select("ALFA"), solution.with_name("out.snx")
    selected.write(out)
    assert read_sinex(out).header.created == DAY + 100
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "yesterday")
    with pytest.raises(TrfError, match="seconds since 1970"):
        selected.write(out)


def least_eigenvalue(covariance):
    sigmas = np.sqrt(covariance.diagonal())
    return np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas))[0]


@pytest.mark.parametrize("folder", [".", "gnss", "vlbi"])
def test_a_frame_is_regular_and_otherwise_as_stored(small_run, folder, tmp_path):
    sinex = read_sinex(small_run / folder / "frame.snx")
    written = sinex.estimate_matrix.values
    states = read_states(small_run / folder / "frame.h5", borrowed=True)
    states = states.at(sinex.parameters["epoch"].mode()[0])
    stored = states.covariance(np.flatnonzero(np.isfinite(states.values)))
    assert least_eigenvalue(stored) < 1e-12 < 1e-11 < least_eigenvalue(written)
    assert np.abs(written - stored).max() < (0.001e-3) ** 2
    assert sinex.header.constraint == "1"
    assert "covariance has an inverse" in " ".join(sinex.comments)

    # Between different positions, all that was added is a similarity transformation.
    rows = np.flatnonzero(sinex.parameters["type"].str.startswith("STA"))
    added = (written - stored - 1e-10 * np.diag(stored.diagonal()))[np.ix_(rows, rows)]
    design = similarity(sinex.estimate[rows].reshape(-1, 3))
    beyond = added - design @ np.linalg.lstsq(design, added)[0]
    assert np.abs(beyond).max() < 1e-3 * np.abs(added).max()

    trf_here("transform", small_run / folder / "frame.h5", tmp_path / "out.snx", *TO_ITRF2020)
    assert least_eigenvalue(trfcore.read(tmp_path / "out.snx").covariance()) > 1e-11


def test_a_stacks_models_have_the_header_and_sites_of_its_frame(small_run):
    frame, terms, breaks = (
        read_sinex(small_run / "gnss" / name)
        for name in ("frame.snx", "psd.snx", "discontinuities.snx")
    )
    for header in (terms.header, breaks.header):
        assert (header.agency, header.start, header.end) == (
            frame.header.agency,
            frame.header.start,
            frame.header.end,
        )
        assert header.created == pytest.approx(frame.header.created, abs=0.01)
    assert len(terms.sites.merge(frame.sites)) == terms.parameters["code"].nunique() > 0
    assert set(terms.spans["code"]) == set(terms.sites["code"])
