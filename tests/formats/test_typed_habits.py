"""Lists and tables as people type them: read right, and what was assumed is said."""

import numpy as np
import pytest
from sinex_samples import block

from trfcore.errors import InputError
from trfcore.formats.frames import read_frame_table
from trfcore.formats.itrf import read_catalogue
from trfcore.formats.models import read_discontinuities, read_postseismic
from trfcore.formats.notes import collected_notes
from trfcore.formats.series import read_c04
from trfcore.formats.tables.edits import read_edits
from trfcore.formats.tables.stations import read_station_list
from trfcore.formats.tables.ties import read_tie_table
from trfcore.geodesy.segments import Breaks

INF = np.inf


@pytest.fixture
def read(tmp_path):
    def result_and_notes(reader, text):
        (tmp_path / "typed").write_text(text, encoding="utf-8")
        with collected_notes() as notes:
            return reader(tmp_path / "typed"), "\n".join(notes)

    return result_and_notes


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Core stations\nALGO\nWTZR\n7090\n", "line 1: 'Core stations' is taken for a title"),
        ("Core stations\nALGO WTZR\n7090 ALGO\n", "taken for a title"),
        ("GNSS site list\nALGO\nWTZR\n7090\n", "taken for a title"),
        ("IGS CORE STATIONS\nEurope:\nWTZR\nElsewhere:\nALGO, 7090\n", "line 4: 'Elsewhere:'"),
        ("Stations, 2020\nALGO, WTZR\n7090, ALGO\n", "taken for a title"),
        ("# Core stations\nALGO\nWTZR\n7090\n", ""),
        ("code\nALGO WTZR\n7090\n", ""),
        ("ALGO  new antenna\nWTZR\n7090\n", "line 1: 'new antenna' after ALGO"),
        ("ALGO\nWTZR new mast\n7090 (replaces 7091)\n", "line 2: 'new mast' after WTZR"),
        ("ALGO one of the core stations\nWTZR\n7090 new site\n", "after ALGO"),
        ("Core\nGNSS stations: ALGO, WTZR\nSLR stations\n1. 7090\n", "line 3: 'SLR stations'"),
        ("- ALGO00CAN\n- WTZR 14201M010\n- 7090\n", "'14201M010' after WTZR"),
        ('code,comment\nALGO,"in place of\nNRC1, which moved"\nWTZR,\n7090,\n', ""),
        ('code,comment\nALGO,"\nWTZR,"\n7090,"5 inch\n', ""),
        ("Name,Code,lat,lon\nA,ALGO,1,2\nB,WTZR,3,4\nC,7090.0,5,6\n", "not used: lat, lon"),
    ],
)
def test_a_list_gives_its_stations_and_no_others(read, text, said):
    codes, notes = read(read_station_list, text)
    assert set(codes) == {"ALGO", "WTZR", "7090"}
    assert said in notes if said else not notes


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_station_list, "ALGO WTZRR ONSA\n", "line 1: 'WTZRR' is not a station code"),
        (read_station_list, "algo new antenna\nwtzr\n", "line 1: 'antenna'"),
        (read_station_list, "algo\nwtzr new mast\n", "line 2: .*Put # before a remark"),
        (read_station_list, "code,comment\nALGO,\n#N/A,lost\n", "line 3: '#N/A'"),
        (read_edits, "ALGO from 2016-01-05\n", "line 1: .*needs a header"),
        (read_edits, "Stations to exclude\nALGO 2016-01-05\n", "line 2: '2016-01-05'"),
    ],
)
def test_a_list_that_leaves_doubt_is_refused(read, reader, text, message):
    with pytest.raises(InputError, match=message):
        read(reader, text)


def test_a_note_that_nobody_collects_is_logged(tmp_path, caplog):
    (tmp_path / "typed").write_text("Stations to exclude\nALGO\n")
    assert read_edits(tmp_path / "typed")["code"].tolist() == ["ALGO"]
    assert "line 1: 'Stations to exclude' is taken for a title" in caplog.text


def ties(*vectors, unit="mm", separator=";"):
    rows = [f"from;to;epoch;dx_{unit};dy_{unit};dz_{unit};sigma_mm"]
    rows += [f"A00{i};7840;2015-06-01;{vector};1" for i, vector in enumerate(vectors)]
    return "\n".join(rows).replace(";", separator) + "\n"


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        (ties("12,345;1,234.5;3"), 12.345),
        (ties("12.345;1.234,5;3"), 12.345),
        (ties("12,345;1,234,567;3"), 12.345),
        (ties("12\u00a0345;2;3"), 12.345),
        (ties("12'345.5;2;3"), 12.3455),
        (ties("12,345;0,5;3"), 0.012345),
        (ties("12,345;2;3", unit="m"), 12.345),
        (ties("(12.5);2;3"), -0.0125),
        (ties("12.5-;2;3"), -0.0125),
        (ties("12.5 mm;2;3"), 0.0125),
        (ties("1 m;2 cm;3mm", unit=""), 1),
        (ties("1;2;3", unit="").replace("\n", "\n;;;[cm];[cm];[cm];\n", 1), 0.01),
        (ties("1;2;3").replace("dx_mm", '"\u0394X\n(metres)"'), 1),
        (ties("1;2;3", separator="  ").replace("dx_mm", "dX (m)"), 1),
        ("```\n" + ties("1;2;3") + "Total;;;1;2;3;1\n```\n", 0.001),
        (ties("1;2;3") * 2, 0.001),
    ],
)
def test_the_length_of_a_tie(read, text, metres):
    assert read(read_tie_table, text)[0]["dx"].tolist() == [pytest.approx(metres)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ties("466;836;-272", '"12,345";2;3', separator=","), "line 3: .*thousands mark"),
        (ties("466;836;-272", "12.345;2;3"), "line 3: .*thousands mark"),
        (ties("12,345;0.5;0,5"), "line 2: .*thousands mark"),
        (ties("1,23,4;2;3"), "line 2: .*not a number"),
        (ties("1 m;2;3"), "line 2: .*is not in mm"),
        (ties("1;2;3").replace("\n", "\n;;;m;m;m;\n", 1), "line 2: gives 'dx' in m"),
    ],
)
def test_a_length_in_doubt_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(read_tie_table, text)


@pytest.mark.parametrize(
    ("start", "end"), [("05/01/2016", "20/03/2016"), ("1/5/2016", "3/20/2016"), ("05.01.2016", "")]
)
def test_one_plain_date_shows_the_order_of_day_and_month(read, start, end):
    edits, notes = read(read_edits, f"code,start,end\nALGO,{start},{end}\n")
    assert edits["start"].tolist() == [57392]
    assert "dates are read with the" in notes


def test_dates_in_both_orders_settle_nothing(read):
    with pytest.raises(InputError, match=r"line 3: .*could be the month"):
        read(read_edits, "code,start,end\nALGO,20/03/2015,03/20/2016\nWTZR,05/01/2016,\n")


HEADER = "code,epoch,x_m,y_m,z_m,vx_m_yr,vy_m_yr,vz_m_yr,sigma_x_m"
ROW = "ALGO,2015.0,918129.5,-4346071.25,4561977.75,-0.016,-0.004,0.0035,0.002"
IN_MM = ROW.replace("-0.016,-0.004,0.0035,0.002", "-16,-4,3.5,2")


@pytest.mark.parametrize(
    "text",
    [
        f"Station,Ref. epoch,X (m),Y [m],Z/m,Vx [mm/y],VY (mm/a),vel z mm per year,\u03c3X (mm)\n{IN_MM}",
        f"# Positions at epoch 2015.0\nsite,epoch,X,Y,Z,vx_mm_yr,vy_mm_yr,vz_mm_yr,sx_mm\n{IN_MM}",
        f"code,epoch,x,y,z,vx,vy,vz,sigma x\n,yr,m,m,m,mm/yr,mm/yr,mm/yr,mm\n{IN_MM}\n{IN_MM}",
        f"{HEADER},station\n{ROW},Algonquin Park",
        f"{HEADER}\n{ROW}".replace("code", "code,pt,domes")
        .replace("ALGO", "ALGO,A,40104M002")
        .replace(",", " "),
    ],
)
def test_a_frame_s_headings_and_units(read, text):
    (row,) = read(read_frame_table, text)[0].itertuples()
    assert (row.code, row.epoch, row.y_m) == ("ALGO", 57023, -4346071.25)
    assert (row.vx_m_yr, row.vz_m_yr, row.sigma_x_m) == pytest.approx((-0.016, 0.0035, 0.002))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER.replace('_m_yr', '')}\n{ROW}", "line 1: needs a unit .*vx_m_yr or vx_mm_yr"),
        (f"{HEADER}\n{ROW.replace('4561977', '456197')}", "line 2: .*not on the Earth's surface"),
        (f"{HEADER}\n{ROW.replace('-0.004', '')}", "line 2: vy '' is missing"),
        (f"{HEADER}\n{ROW}\n{ROW.replace('.75', '.5')}", "line 3: .*given twice"),
        (f"{HEADER},valid_from,valid_to\n{ROW},,2017.0\n{ROW},2016.0,", "line 3: .*same time"),
    ],
)
def test_a_frame_in_doubt_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(read_frame_table, text)


@pytest.mark.parametrize(
    "spans", [("2016-06-01,", ",2016-05-31"), ("2016-06-01,", ","), (",open", ",2016-06-01")]
)
def test_validity_spans_meet(read, spans):
    text = f"{HEADER},valid from,valid to\n" + "".join(f"{ROW},{span}\n" for span in spans)
    table = read(read_frame_table, text)[0]
    assert table[["soln", "valid_from", "valid_to"]].to_numpy().tolist() == [
        [2, 57540, INF],
        [1, -INF, 57540],
    ]


def ssc(*rows):
    return "# TEST STATION POSITIONS AT EPOCH 1997.0 AND VELOCITIES\n" + "".join(
        f"{10000 + site}M001 Somewhere GPS S{site:03} {x}.000 0.000 0.000 0.001 0.001 0.001 {span}\n"
        f"{10000 + site}M001   0.0100 0.0200 0.0300 .0001 .0001 .0001\n"
        for site, x, span in rows
    )


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        (["", "2 AFTER 98:001"], [(0, -INF, 50814), (1, 50814, INF)]),
        (["", "2 98:001:00000 00:000:00000"], [(0, -INF, 50814), (1, 50814, INF)]),
        (["1 BEFORE 98:001", "2"], [(0, -INF, 50814), (1, 50814, INF)]),
        (["", "BETWEEN 98:001-98:011"], [(0, -INF, 50814), (1, 50814, 50824), (0, 50824, INF)]),
        (
            ["", "AFTER 98:011", "after 98:001"],
            [(0, -INF, 50814), (2, 50814, 50824), (1, 50824, INF)],
        ),
    ],
)
def test_an_old_ssc_table_s_spans_in_words(read, spans, expected):
    text = ssc(*((1, 6378000 + i, span) for i, span in enumerate(spans)))
    table = read(read_frame_table, text)[0].sort_values("start")
    assert list(zip(table["x_m"] - 6378000, table["start"], table["end"], strict=True)) == expected
    assert table["soln"].is_unique
    assert (table["epoch"] == 50449).all() and (table["vz_m_yr"] == 0.03).all()


def test_a_mistyped_row_of_a_long_ssc_table_costs_its_station_alone(read):
    rows = [(site, 6378000, "") for site in range(60)]
    rows[7:8] = [(7, 6378000, "1 00:000:00000 98:001:00000"), (7, 6378001, "2 98:001:0000O")]
    table, notes = read(read_frame_table, ssc(*rows))
    assert table["code"].tolist() == [f"S{site:03}" for site in range(60) if site != 7]
    assert "line 18" in notes and "mistyped row: S007" in notes


def test_a_mistyped_row_of_the_catalogue_is_named(read):
    text = "ALGO  A 40104M002 Algonquin\nPERM  A 12514M0011 Permet\nWTZR  A 14201M010\n"
    table, notes = read(read_catalogue, text)
    assert table["code"].tolist() == ["ALGO", "WTZR"]
    assert "line 2: the row 'PERM A 12514M0011 Permet' is left out" in notes


def breaks_of(code):
    return [
        f" {code}  A    1 P 00:000:00000 16:153:00000 P - antenna",
        f" {code}  A    2 P 16:153:00000 00:000:00000 P -",
    ]


def test_a_merged_list_of_breaks_cuts_wherever_a_row_does(read):
    rows = [*breaks_of("ALGO") * 2, " ALGO  A    1 P 00:000:00000 17:001:00000 P -"]
    table, notes = read(read_discontinuities, block("SOLUTION/DISCONTINUITY", *rows))
    assert Breaks(table).bounds(("ALGO", "A")) == [-INF, 57540, 57754, INF]
    assert len(table) == 3 and "repeated row" in notes and "spans overlap" in notes


def test_a_mistyped_row_of_a_long_list_of_breaks_loses_no_break(read):
    rows = [row for i in range(30) for row in breaks_of(f"S{i:03}")]
    rows[0] = rows[0].replace("16:153", "16;153")
    table, notes = read(read_discontinuities, block("SOLUTION/DISCONTINUITY", *rows))
    assert Breaks(table).bounds(("S000", "A")) == [-INF, 57540, INF]
    assert "the row 'S000 A 1" in notes


def test_a_repeated_earthquake_counts_once(read):
    event = " ABCD  A 12345M001 11:070:43200 E 1  265.01  0.5857  GPS\n N 0\n U 0\n"
    terms, notes = read(read_postseismic, "Post-seismic models\n" + event * 2)
    assert terms["amplitude_m"].tolist() == [pytest.approx(0.26501)]
    assert "left out: 5" in notes
    with pytest.raises(InputError, match=r"line 4: .*otherwise than line 1"):
        read(read_postseismic, event + event.replace("265", "256"))


def test_c04_in_other_units(read):
    table = read(read_c04, 'MJD,X pole (mas),y_pole,UT1-UTC [ms]\n"59,580",50,0.27,-110\n')[0]
    assert table[["epoch", "xp_mas", "yp_mas", "ut1_utc_ms"]].to_numpy().tolist() == [
        [59580, 50, 270, -110]
    ]
