import gzip

import numpy as np
import pandas as pd
import pytest
from commands import trf_here

import trfcore
from trfcore.errors import InputError
from trfcore.formats.positions.reading import read_station_series
from trfcore.formats.positions.table import GEOCENTRIC, TOPOCENTRIC, with_topocentric
from trfcore.formats.positions.writing import Station, write_station_series
from trfcore.geodesy.ellipsoid import from_local

#: One made-up point in each layout, and its values in the order of `TOPOCENTRIC`.
POINT = [0.1, 0.2, 0.3, 0.001, 0.002, 0.003, 0.4, 0.5, 0.6]
NGL = "ABCD 20JAN02 2020.0027 58850 2086 4"
SAMPLES = {
    "NGL tenv": f"{NGL} 0.100000 0.200000 0.300000 0.0580 0.001 0.002 0.003 0.4 0.5 0.6\n",
    "NGL tenv3": "site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m)\n"
    f"{NGL} 10.1 -385 0.1 5000000 0.2 99 0.3 0.0580 0.001 0.002 0.003 0.4 0.5 0.6\n",
    "JPL series": "2020.00273785 0.1 0.2 0.3 0.001 0.002 0.003 0.4 0.5 0.6 631238400.00 2020 1 2 12 0 0\n",
    "PBO pos": "PBO Station Position Time Series. Reference Frame : IGS14\n4-character ID: ABCD\n*YYYYMMDD HHMMSS\n"
    " 20200102 120000 58850.5000 6378137.3 0.1 0.2 0.003 0.001 0.002 0.5 0.6 0.4 0.0 0.0 0.3 0.2 0.1 0.3 0.002 0.001 0.003 0.4 0.6 0.5 final\n",
    "SINEX TMS": "%=TMS 1.00 AAA 2020:003:00000 AAA 2020:002:00000 2020:002:00000 P ABCD\n+FILE/REFERENCE\n-FILE/REFERENCE\n"
    "+TIMESERIES/COLUMNS\n*__COL __NAME\n 1 YYYY-MM-DD    Date\n 2 YEAR y\n 3 UP mm Up\n 4 NORTH m\n 5 EAST m\n 6 NOBSC    Count\n"
    " 7 SIG_E m\n 8 SIG_N m\n 9 SIG_U m\n 10 CORR_EN\n 11 CORR_EU\n 12 CORR_NU\n-TIMESERIES/COLUMNS\n+TIMESERIES/DATA\n"
    " 2020-01-02 2020.004098361 300 0.2 0.1 17 0.001 0.002 0.003 0.4 0.5 0.6\n-TIMESERIES/DATA\n",
    "CSV": "date,east_mm,north_mm,up_mm,sigma_east_mm,sigma_north_mm,sigma_up_mm,corr_en,corr_eu,corr_nu\n"
    "2020-01-02,100,200,300,1,2,3,0.4,0.5,0.6\n",
}


@pytest.mark.parametrize("layout", SAMPLES)
def test_each_layout_gives_the_same_point(tmp_path, layout):
    (path := tmp_path / "any").write_bytes(
        gzip.compress(SAMPLES[layout].replace("\n", "\r\n").encode())
    )
    table = trfcore.read_table(path)
    np.testing.assert_allclose(table[TOPOCENTRIC].to_numpy(float), [POINT])
    assert table["epoch"][0] == pd.Timestamp("2020-01-02T12:00")
    facts = trf_here("info", path, "--json")
    assert (facts["format"], facts["layout"], facts["rows"]) == ("station series", layout, 1)
    trf_here("convert", path, tmp_path / "again.csv")
    np.testing.assert_allclose(read_station_series(tmp_path / "again.csv")[TOPOCENTRIC], [POINT])


def test_igs_xyz_keeps_its_columns_and_turns_to_local_axes(tmp_path):
    row = "2086 4 {} 2020-01-02T12:00:00 {} 0.003 0.001 0.002 0.5 0.6 0.4\n"
    (path := tmp_path / "a.xyz").write_text(
        row.format(58849.5, "6378137 0 0") + row.format(58850.5, "6378137.3 0.1 0.2")
    )
    table = trfcore.read_table(path)
    assert list(table) == ["epoch", *GEOCENTRIC]
    np.testing.assert_allclose(with_topocentric(table)[TOPOCENTRIC].iloc[1], POINT)


def test_tenv3_carries_over_its_whole_metres(tmp_path):
    later = SAMPLES["NGL tenv3"].replace("-385 0.1", "-395 -0.05")
    (path := tmp_path / "a").write_text(SAMPLES["NGL tenv3"] + later)
    np.testing.assert_allclose(trfcore.read_table(path)["east_m"], [0.1, -10.05])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLES["NGL tenv"] + NGL + " 0.1\n", "line 2: has 7 columns"),
        (
            SAMPLES["NGL tenv"] + SAMPLES["NGL tenv"].replace("ABCD", "EFGH"),
            "line 2: is of another station",
        ),
        (
            SAMPLES["NGL tenv3"] + SAMPLES["NGL tenv3"].replace("10.1", "10.2"),
            "line 4: .* another meridian",
        ),
        (SAMPLES["PBO pos"].replace("0.003", "*****"), "line 4: .* is not a number"),
        (
            SAMPLES["SINEX TMS"].removesuffix("-TIMESERIES/DATA\n"),
            "ends within its TIMESERIES/DATA",
        ),
        (SAMPLES["SINEX TMS"].replace("UP mm", "UP ft"), "line 8: the column UP has no unit"),
        (SAMPLES["NGL tenv3"].splitlines()[0], "has no rows"),
    ],
)
def test_damage_is_named(tmp_path, text, message):
    (path := tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        trfcore.read_table(path)


@pytest.mark.parametrize("ending", ["tenv", "tenv3", "pos", "tms", "csv"])
def test_what_is_written_reads_back(tmp_path, ending):
    origin = np.array([-2728552.0, -4059578.0, 4080378.0])
    table = pd.DataFrame([POINT, np.multiply(POINT, 0.5)], columns=TOPOCENTRIC).assign(
        epoch=[58850.5, 59215.75]
    )
    write_station_series(
        path := tmp_path / f"a.{ending}",
        table,
        Station("ABCD", "A", "P", origin, 58900, "T", "Made up"),
    )
    back = read_station_series(path)
    np.testing.assert_allclose(back[TOPOCENTRIC], table[TOPOCENTRIC], atol=1e-9)
    np.testing.assert_allclose(
        back["epoch"], [58850.5, 59215.5 if "tenv" in ending else 59215.75], atol=1e-5, rtol=0
    )
    assert set(back["code"]) == {"ABCD"}
    if ending in ("pos", "tms"):
        moved = from_local(np.tile(origin, (2, 1)), table[TOPOCENTRIC[:3]].to_numpy())
        np.testing.assert_allclose(back[GEOCENTRIC[:3]] - origin, moved, atol=1e-5)
    if ending == "pos":
        assert path.read_text().splitlines()[36].startswith("*YYYYMMDD")


@pytest.mark.parametrize(
    ("name", "rows", "start"),
    [
        ("IGUA.tenv3", 623, "2001-01-01T12:00:00"),
        ("LHAS.series", 3762, "1995-05-19T13:20:00"),
        ("P156.pbo.final_igs08.pos", 3196, "2006-06-08T12:00:00"),
        ("TRO1_NMA_01D_DS_FIN-GPX-01.tms.gz", 7555, "2002-01-01T00:00:00"),
    ],
)
def test_real_series_agree_with_themselves(shared, name, rows, start):
    table = trfcore.read_table(shared / "real/series" / name)
    assert (len(table), table["epoch"][0]) == (rows, pd.Timestamp(start))
    if "x_m" in table:
        # Their own east, north and up have another origin, and are rounded.
        differences = with_topocentric(table[GEOCENTRIC])[TOPOCENTRIC[:6]] - table[TOPOCENTRIC[:6]]
        assert (differences - differences.median()).abs().median().max() < 2e-4
