"""Each choice in the config reaches its stage, and does there what it says."""

import gzip
import json
import shutil

import accuracy
import numpy as np
import pandas as pd
import pytest
from commands import (
    NO_ASSESSMENT,
    assert_same_frame,
    run_here,
    table,
    trf,
    vary,
    without_gnss_breaks,
)

import trfcore
from trfcore.campaign.fingerprints import HOME
from trfcore.config.reading import read_config
from trfcore.errors import DatumError, InputError, TrfError
from trfcore.formats.sinex.reader import read_sinex

STATE = accuracy.POSITION + accuracy.VELOCITY


def run(campaign, changes, target="frame"):
    return run_here(vary(campaign / "config.yaml", changes), campaign / "results", target)


def notes(results):
    return "\n".join(table(results / "notes.csv")["note"])


@pytest.mark.parametrize(
    "changes",
    [
        {
            "techniques.gnss.stack.method": "neq",
            "techniques.slr.stack.method": "neq",
            "combination.method": "neq",
        },
        {
            "techniques.gnss.stack.datum": {
                "origin": "inner",
                "scale": "kinematic",
                "orientation": "weighted",
            },
            "datum.orientation": "weighted",
        },
        {
            "techniques.slr.stack.datum": {
                "origin": "observed",
                "orientation": "internal",
                "sigma_mm": 1,
            },
            "datum.orientation": "kinematic",
        },
        {
            "datum.sigma_mm": {"orientation": 2},
            "datum.sigma_mm_yr": 0.5,
            "combination.pole": False,
        },
        {
            "combination.weights": "helmert",
            "techniques.slr.sigma_factor": 2,
            "techniques.gnss.weights": "ilrs",
        },
        {
            "models.min_periodic_years": 1,
            "models.share_periodic": "site",
            "techniques.slr.stack.datum.periodic": "reference",
        },
        {
            "techniques.gnss.weights": "fixed",
            "techniques.gnss.centres.gnb.sigma_factor": 3,
            "period": "quarter",
        },
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_another_way_gives_another_frame_that_fits_the_truth(campaign, finished, changes):
    results = run(campaign, changes)
    assert not table(results / "frame.csv").equals(table(finished / "results/frame.csv"))
    errors, usual = (
        accuracy.frame_errors(each, campaign / "truth") for each in (results, finished / "results")
    )
    assert errors["segments_missing"] == 0
    assert errors["rms_mm"] < 2 * usual["rms_mm"]


def test_lists_choose_the_core_and_exclude_with_their_reason(campaign):
    core = (
        table(campaign / "results/frame.csv")
        .query("core")
        .groupby("technique")
        .head(4)["code"]
        .tolist()
    )
    (campaign / "core.txt").write_text("\n".join(core[1:]))
    (campaign / "out.csv").write_text(
        "centre;code;start;end;reason\ngnb;g003;2020-01-01;2020-12-31;=snow\n;7001;2021-06-01;;\n"
    )
    results = run(
        campaign, {"reference_frame.stations": [core[0], "core.txt"], "outliers.exclude": "out.csv"}
    )
    assert table(results / "frame.csv").query("core")["code"].tolist() == core
    by_centre = table(results / "gnss/outliers.csv").query(
        "reason == 'excluded by out.csv, line 2: =snow'"
    )
    assert set(by_centre["centre"] + by_centre["code"] + by_centre["epoch"].str[:4]) == {
        "gnbG0032020"
    }
    assert table(results / "frame.csv").query("code == '7001'")["data_end"].max() < "2021-06-05"


def test_detected_breaks_can_be_fed_back(campaign):
    results = run_here(without_gnss_breaks(campaign / "config.yaml"), campaign / "results")
    assert (
        accuracy.detection(results / "gnss/discontinuities.snx", campaign / "soln.snx")[
            "breaks_found"
        ]
        >= 1
    )
    shutil.copy(results / "gnss/discontinuities.snx", campaign / "found.snx")
    fed_back = vary(
        campaign / "config.yaml", {"models.discontinuities": ["others.snx", "found.snx"]}
    )
    assert_same_frame(results, run_here(fed_back, campaign / "again"))


def test_a_fitted_earthquake_and_realistic_errors_are_written_and_can_be_fed_back(campaign):
    given = trfcore.read_table(campaign / "psd.snx").query("letter == 'P'")
    code, time = given["code"].iloc[0], given["event"].iloc[0].isoformat()
    lines = (campaign / "soln.snx").read_text().splitlines(keepends=True)
    (campaign / "soln.snx").write_text("".join(line for line in lines if " V " not in line))
    vary(
        campaign / "config.yaml",
        {"models.psd": [], "models.events": [{"code": code, "time": time}], "models.noise": True},
    )
    trf("run", campaign / "config.yaml", "stacks", "--results", results := campaign / "results")
    assert set(trfcore.read_table(results / "gnss/psd.snx")["code"]) == {code}
    errors = table(results / "gnss/velocities.csv").dropna()
    assert len(errors) > 20
    assert (errors["sigma_realistic_mm_yr"] >= errors["sigma_formal_mm_yr"]).all()

    shutil.copy(results / "gnss/psd.snx", campaign / "fitted.snx")
    again = run_here(
        vary(campaign / "config.yaml", {"models.psd": "fitted.snx", "models.events": None}),
        campaign / "again",
        "stacks",
    )
    assert_same_frame(results / "gnss", again / "gnss")


def test_loading_that_is_not_in_the_data_has_no_admittance(campaign):
    days, codes = (
        pd.date_range("2019-12-20", "2022-01-10"),
        table(campaign / "truth/frame.csv").query("technique == 'gnss'")["code"].unique(),
    )
    rows = [
        pd.DataFrame(
            {
                "code": code,
                "epoch": days,
                "east_mm": 0,
                "north_mm": 0,
                "up_mm": 6 * np.sin(np.arange(len(days)) / (20 + 3 * i)),
            }
        )
        for i, code in enumerate(codes[1:])
    ]
    pd.concat(rows).to_csv(campaign / "loading.csv", index=False)
    results = run(campaign, {"models.loading": "loading.csv"})
    overall = table(results / "gnss/loading.csv").query("code == '*' and component == 'up'").iloc[0]
    assert abs(overall["admittance"]) < 0.25
    assert overall["wrms_after_mm"] > overall["wrms_before_mm"]
    assert f"no loading is given for some or all epochs of {codes[0]}" in notes(results)


def test_a_table_of_vectors_ties_like_the_surveys(campaign, finished):
    rows = []
    for path in sorted((campaign / "ties").iterdir()):
        sinex, survey = read_sinex(path), trfcore.read(path).parameters
        difference = np.hstack([-np.eye(3), np.eye(3)])
        covariance = difference @ sinex.estimate_matrix.values @ difference.T
        sigmas = np.sqrt(covariance.diagonal())
        correlations = (covariance / np.outer(sigmas, sigmas))[np.triu_indices(3, 1)]
        rows.append(
            (
                survey["code"][0],
                survey["code"][3],
                survey["epoch"][0].isoformat(),
                *difference @ sinex.estimate,
                *1e3 * sigmas,
                *correlations,
            )
        )
    columns = "from_code to_code epoch dx_m dy_m dz_m".split()
    columns += "sigma_x_mm sigma_y_mm sigma_z_mm corr_xy corr_xz corr_yz".split()
    pd.DataFrame(rows, columns=columns).to_csv(campaign / "ties.csv", index=False)
    assert_same_frame(run(campaign, {"ties.files": "ties.csv"}), finished / "results")


def test_a_stack_s_own_sinex_stands_in_for_its_centres(campaign, finished):
    shutil.copy(campaign / "results/slr/frame.snx", campaign / "slr.snx")
    vary(campaign / "config.yaml", {"combination.pole": False})
    expected = table(run_here(campaign / "config.yaml", campaign / "results") / "frame.csv")
    vary(campaign / "config.yaml", {"techniques.slr": {"frame": "slr.snx"}})
    run_here(campaign / "config.yaml", campaign / "results", "all")
    np.testing.assert_allclose(
        table(campaign / "results/frame.csv")[STATE], expected[STATE], rtol=0, atol=2e-5
    )
    assert "a ready frame" in (campaign / "results/report.html").read_text()


def test_a_solution_of_several_techniques_is_joined_through_its_common_points(campaign, finished):
    shutil.copy(campaign / "results/frame.snx", campaign / "both.snx")
    results = run(
        campaign,
        {
            "techniques.slr": None,
            "techniques.old": {"kind": "combined", "frame": "both.snx"},
            "ties": None,
            "datum": {"origin": "old", "scale": "old"},
        },
    )
    ours, before = table(results / "frame.csv"), table(finished / "results/frame.csv")
    assert set(table(results / "ties.csv")["file"]) == {"(same point)"}
    both = ours.query("technique == 'gnss'").merge(before, on=["code", "soln"])
    assert (
        np.abs(
            both.filter(regex="^._m_x").to_numpy() - both.filter(regex="^._m_y").to_numpy()
        ).max()
        < 3e-3
    )


def test_real_ties_are_matched_to_real_frames_and_do_not_suffice(shared, tmp_path):
    frames = {
        "gnss": "ITRF2014_GNSS.SSC.txt",
        "slr": "SLRF2014_POS+VEL_2030.0_200428.snx",
        "vlbi": "ITRF2020-IVS-TRF.SSC.txt",
    }
    config = {
        "name": "real",
        "reference_epoch": 2015,
        "reference_frame": {"file": str(shared / "real/frames/IGS14.ssc")},
        "techniques": {
            name: {"frame": str(shared / "real/frames" / file)} for name, file in frames.items()
        },
        "ties": {"files": str(shared / "real/ties/*")},
    }
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    with pytest.raises(
        DatumError, match=r"slr, tied at 1 site\(s\), lacks 3 rotations and its scale\n  vlbi"
    ) as caught:
        run_here(tmp_path / "config.yaml", tmp_path / "results")
    print(caught.value)
    check = table(tmp_path / "results/tie_check.csv").dropna(subset="east_mm")
    assert {"HERT", "7840", "7377"} <= {*check["to_code"], *check["from_code"]}
    assert check[["east_mm", "north_mm", "up_mm"]].abs().to_numpy().max() < 20


def test_the_vlbi_example_s_configs_are_valid():
    configs = [
        read_config(path).config for path in sorted(HOME.glob("examples/vlbi-four-ways/*.yaml"))
    ]
    assert [config.stack_datum("vlbi")["scale"] for config in configs] == [
        "internal",
        "observed",
        "internal",
        "observed",
    ]


def rewrite(path, old, new):
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()).replace(old, new)))


def test_bad_files_are_set_aside_and_listed_until_they_are_too_many(campaign):
    files = sorted(campaign.glob("gnss/gnb/*"))
    files[2].write_bytes(files[2].read_bytes()[:-200])
    cut = files[2].read_bytes()
    files[4].rename(named := files[4].with_name("=<b>1.snx.gz"))
    named.write_text("<html>Not found</html>\n")
    results = run_here(
        vary(campaign / "config.yaml", {"assessment": NO_ASSESSMENT}), campaign / "results", "all"
    )
    assert "2 bad file(s) were set aside" in trf(
        "run", campaign / "config.yaml", "--results", results
    )
    assert sorted(table(results / "set_aside.csv")["file"]) == ["'=<b>1.snx.gz", files[2].name]
    assert "&lt;b&gt;1.snx.gz" in (results / "report.html").read_text()
    assert files[2].read_bytes() == cut
    shutil.copy(results / "frame.csv", campaign)
    with pytest.raises(TrfError, match=r"2 of the 40 files of gnss .* bad_files\.max_share"):
        run(campaign, {"bad_files.max_share": 0.03})

    named.unlink()
    files[2].unlink()
    assert_same_frame(run(campaign, {}), campaign)


def test_a_code_that_names_two_stations_is_caught_and_a_rename_parts_them(campaign, finished):
    for path in sorted(campaign.glob("slr/sla/*")):
        text = gzip.decompress(path.read_bytes())
        if b" 7002 " not in text or b" 7003 " not in text:
            rewrite(path, b" 7003 ", b" 7002 ")
        else:
            path.unlink()
    with pytest.raises(TrfError, match=r"7002 names two places .* identity\.renames"):
        run(campaign, {})
    domes = table(campaign / "truth/frame.csv").query("code == '7003'")["domes"].iloc[0]
    results = run(
        campaign, {"identity.renames": [{"code": "7002", "domes": domes, "to": "7003"}]}, "stacks"
    )
    assert {"7002", "7003"} <= set(table(results / "slr/frame.csv")["code"])


def test_the_catalogue_is_checked(campaign):
    stations = table(campaign / "truth/frame.csv").drop_duplicates("code")[1:]
    stations.loc[stations["code"] == "G002", "domes"] = "55555M001"
    (campaign / "codomes").write_text(
        "".join(f"{row.code}  A {row.domes} Somewhere\n" for row in stations.itertuples())
    )
    said = notes(run(campaign, {"identity.catalogue": "codomes"}))
    assert "listed as 55555M001" in said
    assert "not in the catalogue: G000" in said


def test_a_repacked_copy_and_a_second_solution_of_an_epoch_are_caught(campaign):
    first, other = sorted(campaign.glob("gnss/gna/*"))[0], sorted(campaign.glob("gnss/gnb/*"))[0]
    other.write_bytes(gzip.decompress(first.read_bytes()))
    with pytest.raises(InputError, match="holds the same solution as"):
        run(campaign, {})
    other.rename(first.with_name("second.snx.gz"))
    with pytest.raises(InputError, match=r"centre gna also gives .* for this epoch"):
        run(campaign, {})


def test_station_blocks_keep_the_sinex_small_and_the_store_whole(campaign, finished):
    results = run(campaign, {"output.covariance": "blocks"})
    blocks, full = (
        trfcore.read(each / "frame.snx").covariance() for each in (results, finished / "results")
    )
    np.testing.assert_allclose(blocks[blocks != 0], full[blocks != 0], rtol=1e-9, atol=1e-20)
    assert np.count_nonzero(blocks) <= 6 * len(blocks)
    assert (results / "frame.h5").read_bytes() == (finished / "results/frame.h5").read_bytes()


def test_solutions_astride_new_year_stay_together(tmp_path):
    from trfcore.campaign.index import Entry, chunk_name
    from trfcore.campaign.schedule import group_epochs

    late, early = (
        Entry(name, [], name, epoch, epoch - 3.5, epoch + 3.5, 9)
        for name, epoch in (("a", 58848.8), ("b", 58849.2))
    )
    next_week = Entry("c", [], "c", 58855.8, 58852.3, 58859.3, 9)
    assert group_epochs({"x": [next_week, late], "y": [early]}) == [
        {"x": late, "y": early},
        {"x": next_week},
    ]
    assert [chunk_name(each.epoch, "year") for each in (late, early)] == ["2019", "2020"]
