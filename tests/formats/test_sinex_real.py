import gzip

import pytest
from numpy.testing import assert_array_equal
from sinex_samples import plain_matrix

from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.scan import scan_sinex
from trfcore.formats.sinex.writer import write_sinex

PATTERNS = [
    "real/solutions/*",
    "real/ties/*",
    "real/igs_daily/[iI][gG][sS][01]*",
    "real/igs_daily/igs22P22232*",
    "real/frames/[ES]*",
    "real/frames/IGS14.ssc",
    "real/frames/ITRF2020-IVS*",
    "real/models/ITRF2020-psd-gnss.snx",
    "real/models/post_seismic_data.txt",
    "campaigns/four/reference.snx",
]


def plain_rows(text, name):
    inside = text.partition(f"\n+{name}")[2].partition(f"\n-{name}")[0]
    return [line for line in inside.split("\n")[1:] if line.startswith(" ") and line.strip()]


def check_against_columns(path):
    """Compare with the file read by the specification's columns."""
    data = path.read_bytes()
    text = (gzip.decompress(data) if path.suffix == ".gz" else data).decode("latin-1")
    sinex, rows = read_sinex(path), plain_rows(text, "SOLUTION/ESTIMATE")
    assert sinex.estimate.tolist() == [float(row[47:68]) for row in rows]
    assert sinex.sigma.tolist() == [float(row[69:80]) for row in rows]
    names = sinex.parameters[["type", "code", "point", "unit"]].values.tolist()
    assert names == [[r[7:13].strip(), r[14:18], r[19:21].strip(), r[40:44].strip()] for r in rows]
    assert sinex.sites["code"].tolist() == [row[1:5] for row in plain_rows(text, "SITE/ID")]
    assert sinex.sites["latitude"].between(-90, 90).all()
    assert len(sinex.spans) == len(plain_rows(text, "SOLUTION/EPOCHS"))
    for name, values in (
        ("APRIORI", sinex.apriori),
        ("NORMAL_EQUATION_VECTOR", sinex.normal_vector),
    ):
        listed = [float(row[47:68]) for row in plain_rows(text, f"SOLUTION/{name}")]
        assert listed == ([] if values is None else values.tolist())
    for name, matrix in (
        ("SOLUTION/MATRIX_ESTIMATE", sinex.estimate_matrix),
        ("SOLUTION/MATRIX_APRIORI", sinex.apriori_matrix),
        ("SOLUTION/NORMAL_EQUATION_MATRIX", sinex.normal_matrix),
    ):
        assert (matrix is None) == (not plain_rows(text, name))
        if matrix is not None and f"{name} L CORR" not in text and f"{name} U CORR" not in text:
            assert_array_equal(matrix.values, plain_matrix(text, name, len(rows)))
    return sinex


@pytest.mark.parametrize("pattern", PATTERNS)
def test_real_files_read_exactly_and_write_stably(shared, tmp_path, pattern):
    paths = sorted(shared.glob(pattern))
    assert paths
    for path in paths:
        write_sinex(tmp_path / "a.snx", check_against_columns(path))
        write_sinex(tmp_path / "b.snx", read_sinex(tmp_path / "a.snx"))
        assert (tmp_path / "a.snx").read_bytes() == (tmp_path / "b.snx").read_bytes()


def test_one_file_of_each_simulated_centre(shared):
    centres = [folder for folder in shared.glob("campaigns/four/*/*") if folder.is_dir()]
    assert centres
    for centre in centres:
        path = min(centre.iterdir())
        sinex, scan = check_against_columns(path), scan_sinex(path)
        assert (scan.epoch, scan.parameters) == (sinex.parameters["epoch"][0], len(sinex.estimate))


def test_a_day_whose_header_spans_39_hours(shared):
    scan = scan_sinex(shared / "real/igs_daily/igs22P22232.ssc")
    assert (scan.start, scan.epoch, scan.end) == (59806.875, 59807.5, 59808.5)
