"""The archives' other formats and packings, and the limits on what a file may unpack to."""

import gzip
import json
from contextlib import suppress

import ncompress
import numpy as np
import pytest
from commands import trf
from hypothesis import given, settings
from hypothesis import strategies as st
from sinex_samples import SOLUTION

import trfcore
from trfcore.description import convert_file, describe
from trfcore.errors import InputError, TrfError
from trfcore.formats.text import read_lines

SSC = """\
                      ITRF2099 STATION POSITIONS AT EPOCH 2010.0 AND VELOCITIES
DOMES NB. SITE NAME        TECH. ID.        X/Vx       Y/Vy         Z/Vz         Sigmas   SOLN  DATA_START   DATA_END
----------------------------------------------------------------------
12345M001 Mount SLR (old)  GNSS ABCD  4200000.1234   170000.5000 -4780000.2500 0.0006 0.0007 0.0008  2 99:001:00000 00:000:00000
12345M001                                  -.01305       0.01758       0.01031 .00003 .00004 .00005
12345S002 A very long nameDORIS abca 4200010.123  170000.500 -4780000.250 0.001 0.001 0.001
"""
PSD = """\
 ABCD  A 12345M001 11:070:43200 E 3  265.01  0.5857   86.67  0.0759     GPS
                                N 0
                                U 2   -9.60  0.4248
"""
C04 = {
    "csv": "MJD;Year;Type;x_pole;sigma_x_pole;y_pole;Type;UT1-UTC;LOD\n59580;2022;;0.05;0.0001;0.27;;-0.11;0.0003\n",
    "20": "# YR MM DD HH MJD\n2022 1 1 0 59580.00 0.05 0.27 -0.11 9 9 8 8 0.0003 0.0001 7 7 7 7 7 7 7\n",
    "14": "  EOP (IERS) 14 C04\n\n2022 1 1 59580 0.05 0.27 -0.11 0.0003 9 9 0.0001 7 7 7 7 7\n",
}
CATALOGUE = "ABCD  A 12345M001 Somewhere, far\n0194  B 21752S001\n"
SERIES = "1669 0   55927.5   2012-01-01T12:00:00 -2.9e+06 5.0e+06 2.4e+06 1e-03 2e-03 3e-03 -0.7 -0.6 0.5\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "misleading.snx").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "misleading.snx"

    return save


def test_an_ssc_table(saved):
    first, second = trfcore.read(saved(SSC)).stations.sort_values("domes").itertuples()
    assert (first.code, first.soln, first.letter, first.description) == (
        "ABCD",
        2,
        "P",
        "Mount SLR (old)",
    )
    assert (first.x_m, first.z_m, first.vx_m_yr, first.sigma_y_m, first.sigma_vz_m_yr) == (
        4200000.1234,
        -4780000.25,
        -0.01305,
        7e-4,
        5e-5,
    )
    assert (str(first.epoch), str(first.start), str(first.end)) == (
        "2010-01-01 00:00:00",
        "1999-01-01 00:00:00",
        "NaT",
    )
    assert (second.code, second.letter, np.isnan(second.vx_m_yr)) == ("ABCA", "D", True)


def test_the_other_tables(saved):
    terms = trfcore.read_table(saved(PSD))
    assert terms[["letter", "component", "shape", "relaxation_years"]].to_numpy().tolist() == [
        ["P", "E", "log", 0.5857],
        ["P", "E", "exp", 0.0759],
        ["P", "U", "exp", 0.4248],
    ]
    assert terms["amplitude_m"].tolist() == pytest.approx([0.26501, 0.08667, -0.0096])
    assert trfcore.read_table(saved(CATALOGUE)).to_numpy().tolist() == [
        ["ABCD", "A", "12345M001", "Somewhere, far"],
        ["0194", "B", "21752S001", ""],
    ]
    assert trfcore.read_table(saved(SERIES))[
        ["y_m", "sigma_z_m", "corr_yz"]
    ].to_numpy().tolist() == [[5e6, 3e-3, 0.5]]
    for text in C04.values():
        (day,) = trfcore.read_table(saved(text)).itertuples()
        assert (
            day.xp_mas,
            day.yp_mas,
            day.ut1_utc_ms,
            day.lod_ms,
            day.sigma_xp_mas,
        ) == pytest.approx((50, 270, -110, 0.3, 0.1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SSC.replace(" 0.0008", ""), "line 4: this row is neither"),
        (SSC.replace("4200000.1234", "42000.1234"), "line 4: ABCD is not on the Earth"),
        (SSC.replace("12345M001    ", "12345M009    "), "line 5: .*does not follow its position"),
        (SSC.split("\n", 1)[1], "line 3: no title line"),
        (PSD.replace("E 3", "E 1"), "line 1: expected E"),
        (PSD.rsplit("\n", 2)[0], "line 2: ends before the U row"),
        (SERIES + "1669 1 55928.5\n", "line 2: has 3 columns, where this layout has 13"),
    ],
)
def test_damage_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        describe(saved(text))


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: ncompress.compress(data),
        lambda data: data.decode().encode("utf-16"),
        lambda data: gzip.compress(data.decode().encode("utf-16")),
    ],
)
def test_compress_and_utf16(saved, pack):
    expected = trfcore.read(saved(SOLUTION)).covariance()
    assert np.array_equal(trfcore.read(saved(pack(SOLUTION.encode()))).covariance(), expected)


def test_a_file_that_claims_or_unpacks_to_too_much_is_refused(saved):
    header, rest = SOLUTION.split("\n", 1)
    with pytest.raises(InputError, match="line 1: claims 99999 parameters; the limit is 60000"):
        trfcore.read(saved(header[:60] + "99999" + header[65:] + "\n" + rest))
    blank = gzip.compress((b" " * 999 + b"\n") * 10_000) * 5000
    with pytest.raises(InputError, match="which is the limit"):
        trfcore.read(saved(gzip.compress(f"{header}\n".encode()) + blank))
    opening = SOLUTION[: SOLUTION.index("\n", SOLUTION.index("+SOLUTION/MATRIX")) + 1]
    with pytest.raises(InputError, match="unpacks to far more than"):
        trfcore.read(saved(gzip.compress(opening.encode()) + blank))


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.sampled_from([SSC, PSD, CATALOGUE, SERIES, *C04.values()]), st.data())
def test_a_mutated_table_reads_or_raises_our_own_error(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    mutated = (
        text[:start]
        + data.draw(st.text('019 .-+Ee:;\n"é', max_size=4))
        + text[start + data.draw(st.integers(0, 9)) :]
    )
    path = tmp_path_factory.getbasetemp() / "mutated"
    path.write_text(mutated, encoding="utf-8")
    with suppress(TrfError):
        assert describe(path)["parameters"] >= 0


@pytest.mark.parametrize("suffix", [".snx", ".snx.gz", ".ssc", ".csv", ".h5"])
def test_a_frame_survives_conversion(saved, tmp_path, suffix):
    convert_file(saved(SSC), tmp_path / f"out{suffix}")
    columns = [
        "code",
        "soln",
        "domes",
        "letter",
        "epoch",
        "start",
        "x_m",
        "y_m",
        "z_m",
        "vx_m_yr",
        "sigma_z_m",
    ]
    before, after = (
        trfcore.read(path).stations[columns] for path in (saved(SSC), tmp_path / f"out{suffix}")
    )
    assert after.to_csv() == before.to_csv()


def test_the_commands(saved, tmp_path):
    path = saved(SOLUTION)
    assert "Left out: the matrices" in trf("convert", path, tmp_path / "out.csv")
    assert "is the input" in trf("convert", path, path, succeeds=False)
    facts = json.loads(trf("info", saved(SSC), "--json"))
    assert (facts["format"], facts["parameters"], facts["stations"]) == ("SSC table", 9, 2)
    assert "is not SINEX" in trf("info", saved("Hello\n"), succeeds=False)


def test_every_real_file_is_read_and_converted(shared, tmp_path):
    folders = ("frames", "igs_daily", "models", "normals", "solutions", "ties")
    patterns = [*(f"{folder}/*" for folder in folders), "series/*.xyz", "series/*.csv"]
    paths = {path for pattern in patterns for path in shared.glob(f"real/{pattern}")}
    for path in sorted(paths - set(shared.glob("real/models/*.psd_xyz"))):
        facts, lines = describe(path), read_lines(path)
        if facts["format"] == "SSC table":
            assert facts["parameters"] == 3 * sum(line[:5].isdigit() for line in lines), path
        elif facts["format"] == "SINEX":
            assert facts["stations"] == len(
                {line.split()[2] for line in lines if line.split()[1:2] == ["STAX"]}
            ), path
        assert facts["parameters"] or facts.get("rows") or facts["listed_sites"], path
        convert_file(path, tmp_path / "out.csv")
        if facts["format"] in ("SINEX", "SSC table"):
            convert_file(path, tmp_path / "out.snx")
            again = describe(tmp_path / "out.snx")
            assert [again.get(key) for key in ("parameters", "stations", "rows")] == [
                facts.get(key) for key in ("parameters", "stations", "rows")
            ], path


def test_one_frame_as_ssc_and_as_sinex(shared):
    table, sinex = (
        trfcore.read(shared / "real/frames" / name).stations
        for name in ("ITRF2020_VLBI.SSC.txt", "ITRF2020-IVS-TRF.SSC.txt")
    )
    both = table.merge(sinex, on=["domes", "soln", "code"])
    assert len(both) == len(sinex)
    assert np.abs(both["y_m_x"] - both["y_m_y"]).max() <= 5.1e-5
    assert np.abs(both["vz_m_yr_x"] - both["vz_m_yr_y"]).max() <= 5.1e-6


def test_lines_may_end_in_a_bare_carriage_return(saved):
    expected = trfcore.read(saved(SOLUTION)).covariance()
    np.testing.assert_array_equal(
        trfcore.read(saved(SOLUTION.replace("\n", "\r"))).covariance(), expected
    )


def test_a_frame_and_c04_saved_from_a_spreadsheet_in_another_order(saved):
    frame = "z_m\tTechnique\tx_m\tcode\ty_m\tepoch\n0\tSLR\t6378137\t7090\t1\t2020-01-01\n"
    assert trfcore.read(saved(frame)).stations[["letter", "x_m", "y_m"]].to_numpy().tolist() == [
        ["L", 6378137, 1]
    ]
    assert trfcore.read_table(saved('"x_pole","MJD"\n"0.05","59580"\n'))["xp_mas"].tolist() == [50]
