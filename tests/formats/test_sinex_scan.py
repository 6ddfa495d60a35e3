import gzip
import math
import subprocess
import sys
from dataclasses import astuple, replace

import pytest
from sinex_samples import DAY, END, ESTIMATE, HEADER, SOLUTION, block, edited, random_document, save

from trfcore.errors import InputError
from trfcore.formats.sinex.scan import scan_sinex
from trfcore.formats.sinex.writer import write_sinex


def row(index, kind, day):
    return f"{index:6d} {kind:6} {index:04d}  A    1 20:{day:03d}:00000 m    2 1.0 1.0"


def test_small_solution(tmp_path):
    scan = scan_sinex(save(tmp_path, SOLUTION))
    assert astuple(scan)[:5] == (DAY + 0.5, DAY, DAY + 1, 4, "P")
    assert (len(scan.stations), scan.further, scan.apriori) == (1, (), frozenset())


def test_without_a_header_rows_are_counted(tmp_path):
    scan = scan_sinex(
        save(tmp_path, block("SOLUTION/ESTIMATE", *(row(i, "STAX", 1) for i in range(1, 901))))
    )
    assert (scan.epoch, scan.parameters, scan.letter) == (DAY, 900, "")
    assert math.isnan(scan.start) and math.isnan(scan.end)


def test_epoch_is_the_median_of_the_stations_wherever_they_start(tmp_path):
    sources = [row(i, "RS_RA", 300) for i in range(1, 501)]
    stations = [row(501 + i, "STAX", day) for i, day in enumerate([200, 3, 4])]
    text = HEADER + block("SOLUTION/NORMAL_EQUATION_VECTOR", *sources, *stations) + END
    assert scan_sinex(save(tmp_path, text)).epoch == DAY + 3


def test_a_priori_rows_without_epochs_are_passed(tmp_path):
    apriori = ESTIMATE.replace("ESTIMATE", "APRIORI").replace("20:001:43200", "00:000:00000")
    assert scan_sinex(save(tmp_path, HEADER + apriori + ESTIMATE + END)).epoch == DAY + 0.5


@pytest.mark.parametrize("stations", [12, 60])
def test_matrices_are_not_unpacked(tmp_path, stations):
    path = tmp_path / "a.snx"
    write_sinex(path, replace(random_document(0, stations), apriori_matrix=None))
    packed = gzip.compress(path.read_bytes(), 1)
    path.write_bytes(packed[: len(packed) * 3 // 4])
    assert astuple(scan_sinex(path))[:5] == (DAY + 0.5, DAY, DAY + 1, 3 * stations, "P")


def test_no_station_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no station position"):
        scan_sinex(save(tmp_path, edited(SOLUTION, "STA", "VEL")))


def test_import_is_light():
    code = "import sys, trfcore.formats.sinex.scan; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "pyarrow", "scipy"} & set(modules)
