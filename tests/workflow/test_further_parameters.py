"""Further parameters, from the config and SINEX files to the result files."""

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import run_here, table, vary
from further import EPOCHS, Study, antenna_study

import trfcore
from trfcore.campaign.plan import plan_jobs
from trfcore.config.reading import read_config
from trfcore.errors import InputError, TrfError
from trfcore.formats.sinex.writer import write_sinex
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.parameter_types import TYPES, ParameterType
from trfcore.report.frame_sections import further_parameters
from trfcore.report.rendering import render
from trfcore.results.folder import ResultsFolder


def campaign(folder, study, documents, **technique):
    for k, sinex in enumerate(documents):
        write_sinex(folder / f"day{k:02d}.snx", sinex)
    reference = study.made.reference().drop(columns=["start", "end"])
    reference.assign(epoch=to_iso(reference["epoch"])).to_csv(folder / "reference.csv", index=False)
    config = {
        "name": "study",
        "reference_epoch": 2020.0,
        "reference_frame": {"file": "reference.csv"},
        "techniques": {study.made.kind: {"centres": {"one": {"files": "day*.snx"}}, **technique}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder / "config.yaml"


def test_a_new_type_takes_one_declaration(tmp_path, monkeypatch):
    """It has an alias, a unit of its own in SINEX and a default, and no stage has heard of it."""
    made_up = ParameterType(
        "SAG", "mast sag", "m", "constant", aliases=("DROOP",), sinex_unit="mm", of_station=True
    )
    for name in ("SAG", "DROOP"):
        monkeypatch.setitem(TYPES, name, made_up)
    further = [("DROOP", "S001", "cm"), ("SAG", "S002", "cm"), ("NOVEL", "----", "m")]
    study = Study("slr", further, lambda _: [1.2, -0.7, 5.0], sigma=0.1)
    results = run_here(campaign(tmp_path, study, study.documents()), tmp_path / "results")

    found = table(results / "slr/parameters.csv")
    assert list(found) == "type code point start end value sigma unit".split()
    assert found[["type", "code", "unit"]].to_numpy().tolist() == [
        ["SAG", "S001", "mm"],
        ["SAG", "S002", "mm"],
    ]
    assert found["sigma"].between(0.1, 0.4).all()
    assert (np.abs(found["value"] - [12, -7]) < 4 * found["sigma"]).all()
    assert found["start"][0] == to_iso(EPOCHS[0] - 0.5)

    written = trfcore.read(results / "frame.snx")
    rows = written.parameters.query("type == 'SAG'")
    np.testing.assert_allclose(rows[["estimate", "sigma"]], found[["value", "sigma"]], rtol=1e-5)
    covariance = written.covariance()
    np.testing.assert_allclose(covariance.diagonal()[rows.index], found["sigma"] ** 2, rtol=1e-6)
    assert covariance[rows.index, :54].any()
    assert np.linalg.eigvalsh(covariance / np.outer(*[written.parameters["sigma"]] * 2))[0] > 0
    notes = table(results / "notes.csv")["note"].tolist()
    assert "parameters of an unknown type, eliminated: NOVEL" in notes

    figure, shown = further_parameters(ResultsFolder(results)).panels
    assert render(figure.draw)["png"].startswith(b"\x89PNG")
    assert float(shown.rows[0][shown.headings.index("value")]) == round(found["value"][0], 2)


def test_offsets_are_fixed_at_the_usual_a_priori_or_at_a_listed_value(tmp_path):
    study = antenna_study()
    usual, other = list(study.documents(1.0)), list(study.documents(0.8))
    config = campaign(tmp_path, study, usual, stack={"datum": {"scale": "internal"}})
    agreeing = table(run_here(config, tmp_path / "agreeing") / "frame.csv")
    before = plan_jobs(read_config(config), tmp_path / "agreeing", 1)

    campaign(tmp_path, study, usual[:-2] + other[-2:], stack={"datum": {"scale": "internal"}})
    results = run_here(config, tmp_path / "results")
    pd.testing.assert_frame_equal(table(results / "frame.csv"), agreeing, rtol=0, atol=2e-7)
    moved = table(results / "notes.csv").query("note.str.contains('differ by up to 0.2 m')")
    assert moved[["count", "first"]].to_numpy().tolist() == [[2, "day14.snx"]]
    after = plan_jobs(read_config(config), results, 1)
    changed = [
        name for name in after if name.startswith("ingest") and after[name].key != before[name].key
    ]
    assert changed == ["ingest.gnss.one.2021"]

    rows = [f"SATA_Z,G05{i},1100,mm" for i in range(5)]
    (tmp_path / "offsets.csv").write_text("\n".join(["type,code,value,unit", *rows]))
    run_here(vary(config, {"techniques.gnss.parameter_values": "offsets.csv"}), results)
    radii = [
        np.linalg.norm(each[["x_m", "y_m", "z_m"]], axis=1)
        for each in (table(results / "frame.csv"), agreeing)
    ]
    # The four offsets' noise leaves a little of the scale to the weak direction's own weight.
    assert np.mean(radii[0] - radii[1]) == pytest.approx(-0.1 * 7.8e-9 * 6371e3, rel=0.02)
    assert "not fixed: SATA_Z G054" in " ".join(table(results / "notes.csv")["note"])


def test_breaks_cut_constants_and_a_misspelt_type_is_refused(tmp_path):
    study = Study("slr", [("RBIAS", "S001", "m")], lambda t: [0.03 * (t > EPOCHS[8])])
    cut = {"type": "rbias", "code": "s001", "time": str(to_iso(EPOCHS[8] + 9))}
    config = campaign(
        tmp_path, study, study.documents(), parameters={"rbias": "Constant"}, parameter_breaks=[cut]
    )
    results = run_here(config, tmp_path / "results", "stacks")
    np.testing.assert_allclose(
        table(results / "slr/parameters.csv")["value"], [0, 0.03], atol=0.005
    )
    assert "+BIAS/EPOCHS" in (results / "slr/frame.snx").read_text()

    with pytest.raises(
        InputError, match="no file has RBAIS; beside positions and EOP they have RBIAS"
    ):
        run_here(vary(config, {"techniques.slr.parameters.RBAIS": "fix"}), results)
    with pytest.raises(TrfError, match="positions and EOP are always estimated"):
        run_here(vary(config, {"techniques.slr.parameters": {"XPO": "fix"}}), results)
