import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from commands import table, trf_here
from PIL import TiffImagePlugin, TiffTags
from pyproj import Transformer, datadir

import trfcore
from trfcore.errors import TrfError
from trfcore.geodesy.ellipsoid import from_local, to_cartesian, to_local

XYZ = ["x_m", "y_m", "z_m"]
BOX = {"type": "bbox", "parameters": {"bbox": [170, -46, 186, -38]}}
#: Longitude and latitude. The last is across the date line.
PLACES = np.array([[172.3, -43.1], [175.9, -40.2], [-176.5, -44.0]])


def rate(longitude, latitude):
    """East, north and up in m/yr. It is linear, so that interpolation is exact."""
    east, north = longitude % 360 - 170, latitude + 46
    return np.stack([-0.04 + 0.004 * east, 0.03 + 0.002 * north, 0.001 * (east - north)], axis=-1)


def slip(longitude, latitude):
    return 40 * rate(longitude, latitude)[..., ::-1]


def write_grid(path, field):
    """A GeoTIFF of three float bands, with a node at each whole degree."""
    values = field(*np.meshgrid(np.arange(170.0, 187), np.arange(-38.0, -47, -1))).astype("<f4")
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    height, width, _ = values.shape
    tags.update({256: width, 257: height, 258: (32,) * 3, 259: 1, 262: 1, 273: 0, 277: 3})
    tags.update({278: height, 279: values.nbytes, 338: (0, 0), 339: (3,) * 3})
    for tag, kind, value in (
        (33550, TiffTags.DOUBLE, (1.0, 1.0, 0.0)),
        (33922, TiffTags.DOUBLE, (0.0, 0.0, 0.0, 170.0, -38.0, 0.0)),
        (34735, TiffTags.SHORT, (1, 1, 1, 2, 1024, 0, 1, 2, 1025, 0, 1, 2)),
    ):
        tags[tag], tags.tagtype[tag] = value, kind
    with path.open("wb") as file:
        tags.save(file)
        file.write(values.tobytes())
    return hashlib.md5(path.read_bytes()).hexdigest()


def write_model(folder, version, earthquake):
    parts = [("rate.tif", rate, "velocity", {"reference_epoch": "2000-01-01T00:00:00Z"})]
    parts += [
        ("slip.tif", slip, "reverse_step", {"step_epoch": "2016-01-01T00:00:00Z"})
    ] * earthquake
    components = [
        {
            "displacement_type": "3d",
            "uncertainty_type": "none",
            "extent": BOX,
            "spatial_model": {
                "type": "GeoTIFF",
                "interpolation_method": "bilinear",
                "filename": name,
                "md5_checksum": write_grid(folder / name, field),
            },
            "time_function": {"type": kind, "parameters": parameters},
        }
        for name, field, kind, parameters in parts
    ]
    master = {
        "file_type": "deformation_model_master_file",
        "format_version": "1.0",
        "name": "Made-up model",
        "version": version,
        "source_crs": "EPSG:4959",
        "target_crs": "EPSG:7907",
        "definition_crs": "EPSG:4959",
        "horizontal_offset_unit": "metre",
        "vertical_offset_unit": "metre",
        "horizontal_offset_method": "addition",
        "extent": BOX,
        "time_extent": {"first": "1990-01-01T00:00:00Z", "last": "2040-01-01T00:00:00Z"},
        "components": components,
    }
    (folder / f"{version}.json").write_text(json.dumps(master))
    return folder / f"{version}.json"


@pytest.fixture
def models(tmp_path):
    (folder := tmp_path / "the models").mkdir()
    return write_model(folder, "old", False), write_model(folder, "new", True)


def at(places):
    return to_cartesian(*np.radians(places).T, np.zeros(len(places)))


def write_points(path, positions, **columns):
    codes = [f"P{i:03d}" for i in range(len(positions))]
    pd.DataFrame({"code": codes, **dict(zip(XYZ, positions.T, strict=True)), **columns}).to_csv(
        path, index=False
    )
    return path


def transformed(file, model, *options):
    out = file.with_name(f"{file.stem}_then.csv")
    said = trf_here("transform", file, out, "--deformation", model, *options)
    return table(out)[XYZ].to_numpy(), out, said


def assert_close(first, second, metres=1e-6):
    np.testing.assert_allclose(first, second, rtol=0, atol=metres)


@pytest.mark.parametrize("year", [2010.5, 2020.25])
@pytest.mark.parametrize("columns", [{}, {"epoch": 2000.0}])
def test_forward_adds_the_field_and_back_takes_it_off(tmp_path, models, year, columns):
    file = write_points(tmp_path / "datum.csv", start := at(PLACES), **columns)
    moved, out, _ = transformed(file, models[1], "--epoch", year)
    expected = (year - 2000) * rate(*PLACES.T) - (year < 2016) * slip(*PLACES.T)
    assert_close(to_local(start, moved - start), expected, 2e-6)
    row = table(out).iloc[0]
    assert (row["frame"], row["models"]) == ("ITRF96", "Made-up model, version new")
    assert row["epoch"].startswith(str(int(year)))
    back, out, _ = transformed(out, models[1], "--epoch", year, "--inverse")
    assert_close(back, start)
    assert table(out)["frame"][0] == "NZGD2000"


def test_observed_positions_go_back_from_their_own_epochs(tmp_path, models):
    start, years = at(PLACES), np.array([2005.0, 2012.5, 2020.0])
    velocities = from_local(start, rate(*PLACES.T))
    seen = start + (years - 2000)[:, None] * velocities
    file = write_points(tmp_path / "seen.csv", seen, epoch=["2005.0", "2012.5", ""])
    back, _, said = transformed(file, models[0], "--inverse", "--epoch", 2020)
    assert_close(back, start)
    assert "2 position(s) have another epoch" in said
    assert_close(
        transformed(write_points(file, seen, epoch=years), models[0], "--inverse")[0], start
    )
    # A station with a velocity is first moved by it. Its year is 365.25 days, and the model's is not.
    velocities[1] = np.nan
    moving = dict(zip(("vx_m_yr", "vy_m_yr", "vz_m_yr"), velocities.T, strict=True))
    back, out, _ = transformed(
        write_points(file, seen, epoch=years, **moving), models[0], "--inverse", "--epoch", 2025
    )
    assert_close(back, start, 1e-4)
    assert [text[:4] for text in table(out)["epoch"]] == ["2025", "2012", "2025"]


def test_an_upgrade_is_the_observation_under_the_new_version(tmp_path, models):
    seen = write_points(tmp_path / "seen.csv", at(PLACES), epoch=[2010.0, 2012.0, 2020.0])
    new = transformed(seen, models[1], "--inverse")[0]
    old, file, _ = transformed(seen, models[0], "--inverse")
    upgraded, out, _ = transformed(file, models[0], "--upgrade", models[1])
    assert_close(upgraded, new)
    assert_close(to_local(old, new - old), slip(*PLACES.T) * [[1], [1], [0]], 1e-4)
    assert table(out)["models"][0].endswith("version new")


def test_a_published_transformation_joins_on_the_right_side(tmp_path, models):
    file = write_points(tmp_path / "datum.csv", start := at(PLACES))
    itrf96 = transformed(file, models[0], "--epoch", 2020)[0]
    itrf2014, out, _ = transformed(file, models[0], "--epoch", 2020, "--to", "ITRF2014")
    assert np.abs(itrf2014 - itrf96).max() > 0.01
    options = ["--inverse", "--from", "ITRF2014"]
    assert_close(transformed(out, models[0], *options, "--to", "ITRF96")[0], start, 1e-5)
    with pytest.raises(TrfError, match="needs positions in ITRF96, and these are in ITRF2014"):
        transformed(out, models[0], *options)


def test_sinex_records_the_model(tmp_path, models):
    file, out = write_points(tmp_path / "datum.csv", at(PLACES)), tmp_path / "out.snx"
    trf_here("transform", file, out, "--deformation", models[0], "--epoch", 2020)
    assert "Made-up model, version old" in out.read_text()
    assert_close(trfcore.read(out).stations[XYZ], transformed(file, models[0], "--epoch", 2020)[0])


def test_what_the_model_cannot_do_is_named(tmp_path, models):
    file = write_points(tmp_path / "datum.csv", at(np.array([[149.0, -35.3], *PLACES])))
    for direction in ([], ["--inverse"]):
        _, out, said = transformed(file, models[1], "--epoch", 2020, *direction)
        assert "outside the extent" in said and "P000" in said
        assert list(table(out)["code"]) == ["P001", "P002", "P003"]
    with pytest.raises(TrfError, match=r"holds from 1990.* not at 2045"):
        transformed(file, models[1], "--epoch", 2045)
    with pytest.raises(TrfError, match=r"every station .* outside .*P000"):
        transformed(write_points(tmp_path / "a.csv", at(-PLACES[:1])), models[1], "--epoch", 2020)
    write_grid(grid := models[1].with_name("slip.tif"), rate)
    assert "slip.tif does not have the checksum" in transformed(file, models[1], "--epoch", 2020)[2]
    grid.unlink()
    with pytest.raises(TrfError, match=r"not beside it: slip\.tif"):
        transformed(file, models[1], "--epoch", 2020)
    for text, cause in (
        ("{\n]", "line 2: is not JSON"),
        ("{}", "it lacks 'components'"),
        (models[0].read_text().replace("bilinear", "cubic"), "refused by PROJ"),
    ):
        models[0].write_text(text)
        with pytest.raises(TrfError, match=cause):
            transformed(file, models[0], "--epoch", 2020)


@pytest.mark.parametrize("version", ["20160701", "20180701"])
def test_new_zealand_agrees_with_proj(shared, tmp_path, version):
    model, random = (
        shared / f"real/deformation/nz_linz_nzgd2000-{version}.json",
        np.random.default_rng(0),
    )
    kaikoura = random.uniform([172.8, -42.8], [174.4, -41.6], (150, 2))
    places = np.vstack([kaikoura, random.uniform([166, -47], [179, -34], (149, 2)), PLACES[2]])
    file, search_path = (
        write_points(tmp_path / "a.csv", start := at(places)),
        datadir.get_data_dir(),
    )
    worst = np.zeros(3)
    for year in (2000.0, 2011.3, 2016.86, 2016.875, 2017.05, 2024.5):
        moved, out, _ = transformed(file, model, "--epoch", year)
        back = transformed(out, model, "--epoch", year, "--inverse")[0]
        datadir.append_data_dir(model.parent)
        try:
            proj, years = (
                Transformer.from_pipeline(f"+proj=defmodel +model={model.name}"),
                [year] * 300,
            )
            there = proj.transform(*places.T, np.zeros(300), years, errcheck=True)
            again = proj.transform(*there, direction="INVERSE", errcheck=True)
        finally:
            datadir.set_data_dir(search_path)
        there, again = (to_cartesian(*np.radians(each[:2]), each[2]) for each in (there, again))
        misses = np.linalg.norm([moved - there, back - again, back - start], axis=2)
        worst = np.maximum(worst, misses.max(axis=1))
    print(f"{version}: forward, back and round trip differ by up to {1e3 * worst} mm")
    assert (worst < [3e-4, 3e-4, 1e-5]).all()
