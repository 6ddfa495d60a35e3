import numpy as np
import pandas as pd
import pytest

from trfcore.errors import InputError
from trfcore.formats.sinex.fields import FieldError
from trfcore.formats.tables.dates import parse_date
from trfcore.formats.tables.edits import read_edits
from trfcore.formats.tables.loading import read_loading
from trfcore.formats.tables.stations import read_station_list
from trfcore.formats.tables.ties import read_tie_table
from trfcore.formats.tables.writing import write_csv

TIES = (
    "from_code,to_code,epoch,dx_m,dy_m,dz_m,sigma_mm\nHERS,7840,2008-06-25,-6.5,-10.25,3.94,1.5\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table").write_bytes(text.encode(encoding))
        return tmp_path / "table"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TIES,
        TIES.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        TIES.replace(",", "\t").lower(),
        TIES.replace(",", "   "),
        "Ties of the Côte d'Azur, by epoch\n\n"
        + TIES.replace("dx_m", '"dX (m)"').replace("-6.5", '"-6.5"')
        + ",,,,,,\n",
        "# " + TIES.replace("2008-06-25", "25/06/2008"),
        "sigma [m]|To|From|Date|dx_mm|dy_mm|dz_mm|comment\n.0015|7840|HERS00GBR|25 June 2008|-6500|-10250|3.94E3|a, b\n",
    ],
)
def test_a_tie_table_reads_the_same_however_it_was_saved(saved, text, encoding):
    (row,) = read_tie_table(saved(text, encoding)).itertuples()
    assert (row.from_code, row.to_code, row.epoch, row.corr_xy) == ("HERS", "7840", 54642, 0)
    assert (row.dx, row.dy, row.dz, row.sigma_z) == pytest.approx((-6.5, -10.25, 3.94, 1.5e-3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2008-06-25", "05/06/2008", "line 2: .*either number could be the month"),
        ("2008-06-25", "39624", "line 2: .*MJD or a spreadsheet's day number"),
        ("-6.5", '"-6,500"', "line 2: .*decimal mark or a thousands mark"),
        ("-6.5", "-6,5", "line 2: has 8 cells under 7 headings"),
        ("-6.5", "n/a", "line 2: dx 'n/a' is not a number"),
        ("7840", "194", "line 2: .*dropped its zeros"),
        ("dx_m", "dx", "line 1: needs a unit"),
        ("dx_m", "east_m", "line 1: has the unknown column 'east_m'"),
        ("1.5\n", "0\n", "line 2: sigma '0' is not above zero"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_tie_table(saved(TIES.replace(old, new)))


@pytest.mark.parametrize(
    "text",
    [
        "2016-02-05T18:00:00Z",
        "2016/2/5 18:00",
        "Feb 5th, 2016 6:00 PM",
        "16:036:64800",
        "2016-02-05T19:00+01:00",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_date(text) == (pytest.approx(57423.75, abs=1e-9), False)


@pytest.mark.parametrize("text", ["2016-02-30", "5 Feb 16", "soon", "2016-02-05 25:00"])
def test_what_is_no_date(text):
    with pytest.raises(FieldError):
        parse_date(text)


@pytest.mark.parametrize(
    "text",
    [
        "ALGO\nwtzr  # Wettzell\n0194\n",
        "Core stations for 2020\nALGO, WTZR; 0194",
        "Station;DOMES\nALGO;a\nWTZR;b\n0194;c\n",
    ],
)
def test_station_lists(saved, text):
    assert read_station_list(saved(text)) == ["ALGO", "WTZR", "0194"]


def test_edits_cover_whole_days_and_open_ends(saved):
    edits = read_edits(
        saved("centre,code,date,start,end,reason\n*,algo,2000-01-02,,,snow\ncod,,,,2000-01-01,\n")
    )
    assert edits[["centre", "code", "start", "end", "reason", "line"]].to_numpy().tolist() == [
        ["", "ALGO", 51545, 51546, "snow", 2],
        ["cod", "", -np.inf, 51545, "", 3],
    ]
    assert read_edits(saved("ALGO\n"))["end"].tolist() == [np.inf]
    with pytest.raises(InputError, match=r"line 2: .*would cover everything"):
        read_edits(saved("code,reason\n,typo\n"))


def test_loading_is_sorted_and_checked(saved):
    text = "code mjd east_mm north_mm up_mm\nB001 51545 1 2 3\nA001 51545 4 5 6\n"
    assert read_loading(saved(text)).to_numpy().tolist() == [
        ["A001", 51545, 0.004, 0.005, 0.006],
        ["B001", 51545, 0.001, 0.002, 0.003],
    ]
    with pytest.raises(InputError, match=r"line 3: .*twice"):
        read_loading(saved(text.replace("A001", "B001")))
    with pytest.raises(InputError, match="Check its unit"):
        read_loading(saved(text.replace("_mm", "_m")))


def test_text_that_a_spreadsheet_would_run_stays_text(tmp_path):
    write_csv(
        tmp_path / "out.csv",
        pd.DataFrame({"code": ["=1+1", "@x", "-2+3", "*", "----"], "value": -1.5}),
    )
    assert (tmp_path / "out.csv").read_text().split() == [
        "code,value",
        "'=1+1,-1.5",
        "'@x,-1.5",
        "'-2+3,-1.5",
        "*,-1.5",
        "----,-1.5",
    ]


@pytest.mark.parametrize("decimals", [None, 3])
@pytest.mark.parametrize("rows", [3, 0])
def test_every_kind_of_column_is_written_as_pandas_writes_it(tmp_path, decimals, rows):
    table = pd.DataFrame(
        {
            "number": [0.1, np.nan, -np.inf],
            "single": np.float32([0.1, 1e-7, 3]),
            "count": pd.array([1, None, 3], "Int64"),
            "flag": [True, False, True],
            "text": ['Zürich, "old"\npier', None, ""],
            "mixed": [1.25, "a", np.nan],
            "time": pd.to_datetime(["2020-02-29 12:00:01", None, "1984-01-01 00:00:00"]),
        },
        index=[4, 4, 1],
    )[:rows]
    write_csv(tmp_path / "a.csv", table.astype({"number": object, "time": object}), decimals)
    form = f"%.{decimals}f" if decimals else None
    expected = table.to_csv(index=False, float_format=form, date_format="%Y-%m-%dT%H:%M:%S")
    assert (tmp_path / "a.csv").read_bytes() == expected.encode()
