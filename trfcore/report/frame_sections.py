"""The sections on the frame and on how it was made."""

import numpy as np
import pandas as pd

from trfcore.assess.findings import local_columns
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import places, to_local
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.normals.states import STATION
from trfcore.report import maps, series_plots
from trfcore.report.panels import Section, plot, table
from trfcore.results.folder import ResultsFolder
from trfcore.results.headlines import unchecked
from trfcore.stages.stations.identity import site_of

PARAMETERS = [*helmert.COLUMNS, *(f"{column}_yr" for column in helmert.COLUMNS)]


def station_table(folder: ResultsFolder) -> pd.DataFrame:
    """One row per station, with the velocity of its longest segment that has one."""
    frame = folder.table("frame")
    groups, positions = frame.groupby(STATION), frame[POSITION].to_numpy()
    outliers = folder.of_techniques("outliers").reindex(columns=STATION).groupby(STATION).size()
    rows = frame[[*STATION, "domes"]].assign(
        **places(positions),
        segments=groups["soln"].transform("size"),
        epochs=groups["solutions"].transform("sum"),
        rejections=outliers.reindex(
            pd.MultiIndex.from_frame(frame[STATION]), fill_value=0
        ).to_numpy(),
        **local_columns(to_local(positions, frame[VELOCITY].to_numpy()), "_yr"),
        velocity=frame["velocity_source"],
        core=groups["core"].transform("any"),
    )
    ready = [name for name, each in folder.summary["techniques"].items() if not each["epochs"]]
    rows["epochs"] = rows["epochs"].astype("Int64").mask(rows["technique"].isin(ready))
    order = np.lexsort([-frame["solutions"], frame["velocity_source"] != "estimated"])
    return rows.iloc[order].drop_duplicates(STATION).sort_index()


def overview(folder: ResultsFolder) -> Section:
    """Each technique in figures, and all that was left out or assumed."""
    techniques = pd.DataFrame(folder.summary["techniques"].values()).assign(
        technique=folder.techniques
    )
    techniques["origin, scale, orientation"] = [
        ", ".join(f"{name} {it}" if "rate" in name else it for name, it in each.items())
        or "a ready frame"
        for each in techniques["datum"]
    ]
    techniques["variance_factor"] = techniques["variance_factor"].where(techniques["epochs"] > 0)
    shown = (
        "technique stations segments core_stations epochs station_epochs variance_factor".split()
    )
    return Section.of(
        "Overview",
        table(
            "The techniques' stacks",
            techniques[[*shown, "origin, scale, orientation"]],
            "summary.json",
        ),
        table("Files set aside", folder.table("set_aside"), "set_aside.csv"),
        table(
            "Weak stations",
            folder.of_techniques("weak_stations"),
            "TECHNIQUE/weak_stations.csv",
            "What the data could not determine, and what was done about it.",
        ),
        table("What the run assumed", folder.table("notes"), "notes.csv", folded=True),
        table(
            "Every rejection",
            folder.of_techniques("outliers"),
            "TECHNIQUE/outliers.csv",
            "The centre is * where the stack left the station out.",
            1,
            folded=True,
        ),
    )


def network(folder: ResultsFolder, stations: pd.DataFrame) -> Section:
    """The maps of the frame, and its stations."""
    sites = stations.assign(site=site_of(stations["domes"])).query("site != ''").groupby("site")
    shared = sites.agg(
        longitude_deg=("longitude_deg", "first"),
        latitude_deg=("latitude_deg", "first"),
        techniques=("technique", "nunique"),
    )
    ties = folder.table("ties")
    between = ties["status"].isin(["used", "downweighted"]) & (
        ties["from_technique"] != ties["to_technique"]
    )
    tied = {*ties["site"][between], *ties["from_domes"][between].astype(str).str[:5]}
    shared = shared.assign(tied=shared.index.isin(tied)).query("techniques > 1")
    return Section.of(
        "Network",
        plot(
            "network",
            "Stations",
            "The frame is held to the reference over the core stations.",
            maps.network,
            stations,
        ),
        plot(
            "colocations",
            "Co-locations",
            "Sites at which techniques meet.",
            maps.colocations,
            shared,
        ),
        plot(
            "velocities",
            "Velocities",
            "Of each station's longest segment. Velocities taken from the reference are not drawn.",
            maps.vectors,
            stations[stations["velocity"].isin(["estimated", "site"])],
            "mm/yr",
        ),
        table(
            "Every station",
            stations,
            "frame.csv",
            "Click a code, here or in any table, for the station's series and history.",
            most=len(stations),
        ),
    )


def epochs(folder: ResultsFolder) -> Section:
    """The centres' weights, and the stacks' parameters per epoch."""
    weights, series = folder.of_techniques("weights"), folder.of_techniques("helmert")
    if len(weights):
        weights = weights[weights.groupby("technique")["centre"].transform("nunique") > 1]
    if len(series):
        series = series.dropna(subset="wrms_up_mm")
    medians = (
        weights.groupby(["technique", "centre"], as_index=False, sort=False).agg(
            epochs=("epoch", "size"),
            rejected=("rejected", "sum"),
            **{name: (name, "median") for name in weights.filter(regex="factor|wrms")},
        )
        if len(weights)
        else weights
    )
    return Section.of(
        "Epochs",
        plot(
            "centre_weights",
            "The centres' weights",
            "The sigma factor multiplies a file's sigmas; two centres alone share one. The WRMS is "
            "about the centres' combination. A technique with one centre is not drawn.",
            series_plots.centre_weights,
            weights,
        ),
        table("The centres' medians", medians, "TECHNIQUE/weights.csv", folded=True),
        plot(
            "helmert_series",
            "Origin, scale and scatter",
            "From each technique's stack to its epoch solutions. Rotations only tell in which datum a "
            "file came. A segment of few epochs absorbs its own residuals, and lowers the WRMS. "
            "A parameter with over ten times the median sigma is not drawn.",
            series_plots.helmert_series,
            series,
        ),
    )


def further_parameters(folder: ResultsFolder) -> Section:
    """Antenna offsets, biases and the like, where the config has them estimated."""
    if (estimates := folder.of_techniques("parameters")).empty:
        return Section.of("Parameters")
    # A value ends with the digits that its sigma shows.
    decimals = np.clip(1 - np.floor(np.log10(estimates["sigma"].clip(1e-15))), 0, 15).astype(int)
    numbers = {
        name: [
            f"{number:z.{count}f}" for number, count in zip(estimates[name], decimals, strict=True)
        ]
        for name in ("value", "sigma")
    }
    return Section.of(
        "Parameters",
        plot(
            "parameters",
            "Further parameters",
            "Each estimate over the span of its data, with its sigma.",
            series_plots.further_parameters,
            estimates,
        ),
        table(
            "Every estimate", estimates.assign(**numbers), "TECHNIQUE/parameters.csv", folded=True
        ),
    )


def combination(folder: ResultsFolder) -> Section:
    """How the techniques were joined."""
    if len(folder.techniques) < 2:
        return Section.of("Ties")
    ties, motions = folder.table("ties"), folder.table("co_motions")
    shown = "site from_code to_code status east_mm north_mm up_mm normalised_sigmas".split()
    shown += ["detectable_mm", "length_m", "reason", "flags"]
    return Section.of(
        "Ties",
        plot(
            "tie_residuals",
            "Local ties",
            "Surveyed vectors less the frame's.",
            series_plots.tie_residuals,
            ties[ties["status"] != "unmatched"],
        ),
        table(
            "Agreement by pair of techniques",
            folder.table("technique_pairs"),
            "technique_pairs.csv",
            "The RMS is of the tie vectors that are used in full. The scale is the first's less the "
            "second's, at the reference epoch. It is a technique's own only where its stack's scale "
            "is internal or observed, as by default for SLR and VLBI.",
        ),
        table(
            "Every tie vector, doubted ones first",
            ties.sort_values("status", kind="stable")[shown],
            "ties.csv",
            "Detectable is the smallest error that the test would find.",
            decimals=1,
        ),
        table(
            "Unchecked ties",
            unchecked(ties).sort_values("detectable_mm", ascending=False)[shown],
            "ties.csv",
            "They are used, but the stacks are too weak there to show an error of 3 cm in them.",
            decimals=1,
            folded=True,
        ),
        table(
            "The ties before the combination",
            folder.table("tie_check"),
            "tie_check.csv",
            "Surveyed vectors less the stacks as they are, and (pole) less a frame joined without ties.",
            1,
            folded=True,
        ),
        table(
            "From the frame to each stack",
            folder.table("transformations")[["technique", *PARAMETERS]],
            "transformations.csv",
        ),
        table(
            "Co-motions",
            pd.crosstab(motions["motion"], motions["status"]).reset_index()
            if len(motions)
            else motions,
            "co_motions.csv",
            "How many velocities and periodic terms are held to those of their site. A free one "
            "differs too much, and is estimated on its own.",
        ),
        table(
            "Co-motions that were doubted",
            motions[motions["status"] != "used"] if len(motions) else motions,
            "co_motions.csv",
            "Velocities and periodic terms that differ from their site's.",
            folded=True,
        ),
        table(
            "Variance factors",
            folder.table("variance_factors"),
            "variance_factors.csv",
            "What multiplies the sigmas of each stack and of the ties; and the co-motions' sigmas.",
        ),
    )


def provenance(folder: ResultsFolder) -> Section:
    """Versions and checksums. The page adds the config."""
    record = folder.provenance
    files = pd.DataFrame(
        record["sha256_start"].items(), columns=["file", "SHA-256, first 20 digits"]
    )
    return Section.of(
        "Provenance",
        table("Versions", pd.DataFrame([record["versions"]]), "provenance.json"),
        table("Input files", files, "provenance.json", folded=True),
    )
