import numpy as np
import pytest

import trfcore
from trfcore.formats.sinex.reader import read_sinex


def test_real_constraints_come_out_and_go_back_in(shared, tmp_path):
    path = shared / "real/solutions/STR1AUSPOS.SNX"
    trfcore.read(path).unconstrain().write(tmp_path / "free.snx")
    free, published = trfcore.read(tmp_path / "free.snx"), read_sinex(path)
    matrix, vector = free.normal_equation()
    again = free.parameters["apriori"] + np.linalg.solve(
        matrix + np.linalg.inv(published.apriori_matrix.values), vector
    )
    print(f"{1e3 * np.abs(again - published.estimate).max():.1e} mm")
    assert np.abs(again - published.estimate).max() < 1e-5
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_real_constraints_that_cannot_be_subtracted_leave_a_valid_equation_and_a_note(shared):
    free = trfcore.read(shared / "real/solutions/linz_test.snx").unconstrain()
    values = np.linalg.eigvalsh(free.normal_equation()[0])
    print(free.notes, values)
    assert values[0] > -1e-12 * values[-1]
    assert any("projection" in note for note in free.notes)


def test_selecting_stations_keeps_their_estimates_in_both_forms(small_campaign):
    solution = trfcore.read(
        next(
            path
            for path in small_campaign.parent.glob("slr/*/*")
            if read_sinex(path).apriori_matrix
        )
    )
    codes = solution.stations["code"][:5].tolist()
    kept = solution.parameters["code"].isin([*codes, "----"]).to_numpy()
    np.testing.assert_allclose(
        solution.select(codes).covariance(),
        solution.covariance()[np.ix_(kept, kept)],
        rtol=1e-5,
        atol=1e-9,
    )

    # Any datum on the kept stations gives the same answer from the whole equation and the part.
    (whole, right), (part, small) = (
        solution.unconstrain().normal_equation(),
        solution.unconstrain().select(codes).normal_equation(),
    )
    expected = np.linalg.solve(whole + np.diag(1e4 * kept), right)[kept]
    np.testing.assert_allclose(
        np.linalg.solve(part + 1e4 * np.eye(len(part)), small), expected, atol=1e-8
    )
    with pytest.raises(trfcore.TrfError, match="has no station NONE"):
        solution.select(["none"])


def test_the_store_keeps_every_bit(small_run, tmp_path):
    frame = trfcore.read(small_run / "frame.snx")
    frame.write(tmp_path / "a.h5")
    trfcore.read(tmp_path / "a.h5").write(tmp_path / "a.snx")
    assert (tmp_path / "a.snx").read_bytes() == (small_run / "frame.snx").read_bytes()


def test_other_programs_read_our_frame(small_run):
    from geodepy import gnss
    from gnssanalysis.gn_io import sinex

    path, ours = str(small_run / "frame.snx"), trfcore.read(small_run / "frame.snx")
    theirs = np.array([row[3:6] for row in gnss.read_sinex_estimate(path)])
    assert np.array_equal(
        theirs.ravel(), ours.parameters.query("type.str.startswith('STA')")["estimate"]
    )
    assert len(gnss.read_sinex_sites(path)) == ours.stations["code"].nunique()

    vector = sinex._get_snx_vector(path, stypes={"EST"}, format="raw", verbose=False)
    np.testing.assert_allclose(vector[("VAL", "EST")], ours.parameters["estimate"], rtol=1e-14)
    (matrix,), _ = sinex._get_snx_matrix(path, stypes=("EST",), verbose=False)
    np.testing.assert_allclose(matrix, ours.covariance(), rtol=1e-12)
