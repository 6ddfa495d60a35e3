"""The CSV results. Epochs are ISO 8601, and each number's column names its unit."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.solutions import join_tables
from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import LOCAL, local_axes
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import (
    FORMAL_SIGMA,
    POSITION,
    POSITION_SIGMA,
    VELOCITY,
    VELOCITY_SIGMA,
    Frame,
)
from trfcore.normals.solution import FreeSolution
from trfcore.stages.combining.eop import EOP_COLUMNS
from trfcore.stages.products import OUTLIER_COLUMNS, WEIGHT_COLUMNS

_EPOCHS = ("epoch", "valid_from", "valid_to", "data_start", "data_end")
#: How a quantity of the stages is called in a table, and the factor to that unit.
_UNITS = {
    **{name: (f"{name}_mm", 1e3) for name in LOCAL},
    **{f"wrms_{name}": (f"wrms_{name}_mm", 1e3) for name in LOCAL},
    **{f"pole_{name}": (f"pole_{name}_mm", 1e3) for name in LOCAL},
    **{name: (f"{name}_mm", 1e3) for name in ("wrms_before", "wrms_after", "white", "power_law")},
    **{name: (f"{name}_mm_yr", 1e3) for name in ("velocity", "sigma_formal", "sigma_realistic")},
    **{f"rms_{name}": (f"rms_{name}_mm", 1e3) for name in LOCAL},
    **{
        f"{sigma}{name}": (f"{sigma}{name}_mm", 1e3)
        for sigma in ("", "sigma_")
        for name in ("cos", "sin", "amplitude")
    },
    "detectable": ("detectable_mm", 1e3),
    "length": ("length_m", 1.0),
    "normalised": ("normalised_sigmas", 1.0),
    **{
        f"{sigma}{name}{rate}": (f"{sigma}{column}{per_year}", factor)
        for sigma in ("", "sigma_")
        for rate, per_year in (("", ""), ("_rate", "_yr"))
        for name, column, factor in zip(
            helmert.NAMES, helmert.COLUMNS, helmert.TO_TABLE_UNITS, strict=True
        )
    },
}


def write_table(path: Path, table: pd.DataFrame, decimals: int = 5) -> None:
    """Write a stage's table. What is not known is left empty."""
    write_csv(path, in_result_units(table, decimals), decimals)


def in_result_units(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """A stage's table with the results' column names, units and dates."""
    columns = {}
    for name in table:
        column, factor = _UNITS.get(name, (name, 1.0))
        if name in _EPOCHS:
            columns[name] = to_iso(table[name].to_numpy(float))
        elif pd.api.types.is_float_dtype(table[name]):
            # Adding zero turns the -0.0 that rounding leaves into 0.0.
            columns[column] = np.round(table[name].to_numpy() * factor, decimals) + 0.0
        else:
            columns[column] = table[name].to_numpy()
    return pd.DataFrame(columns)


def lone_centre_weights(centre: str, solutions: Iterable[FreeSolution]) -> pd.DataFrame:
    """The weights of a technique's only centre, which has no other to be weighed against."""
    rows = [
        (each.epoch, centre, 1.0, 0.0, *[np.nan] * 3, len(each.stations), 0, 0, True)
        for each in solutions
    ]
    return pd.DataFrame(rows, columns=WEIGHT_COLUMNS)


def write_outliers(
    path: Path, between_centres: list[pd.DataFrame], residuals: pd.DataFrame
) -> None:
    """Every station that was taken out of an epoch; the centre is "*" if the stack did that."""
    along_time = residuals[residuals["reason"] != ""].assign(centre="*")
    table = join_tables([each[OUTLIER_COLUMNS] for each in (along_time, *between_centres)])
    write_table(path, table.sort_values(OUTLIER_COLUMNS[:3]))


def write_sightings(path: Path, periods: pd.DataFrame) -> None:
    """How often each centre delivered each station, and its first and last epoch."""
    key, how = (
        ["code", "point", "centre"],
        {"solutions": "sum", "data_start": "min", "data_end": "max"},
    )
    write_table(path, periods.reindex(columns=[*key, *how]).groupby(key, as_index=False).agg(how))


def write_frame(path: Path, frame: Frame, epoch: float) -> None:
    """One row per segment."""
    table = frame.table(epoch).rename(columns={"start": "data_start", "end": "data_end"})
    names = ["technique", "code", "point", "soln", "domes"]
    numbers = POSITION + VELOCITY + POSITION_SIGMA + VELOCITY_SIGMA
    rest = ["solutions", "velocity_source", "core", *FORMAL_SIGMA]
    write_table(path, table[[*names, *numbers, *_EPOCHS, *rest]], 7)


def write_periodic(path: Path, frame: Frame) -> None:
    """One row per station and period: cosine and sine amplitudes in east, north and up."""
    names = ["technique", "code", "point"]
    stations = frame.segments[names].assign(row=frame.segments.index).drop_duplicates(names)
    terms = frame.periodic.merge(stations, on=names)
    axes = local_axes(frame.vectors[terms["row"].to_numpy(int)])
    table = terms[[*names, "period_days"]].copy()
    for offset, wave in enumerate(("cos", "sin")):
        vectors = terms["cosine"].to_numpy(int) + offset
        rows = triples(vectors).reshape(-1, 3)
        blocks = frame.covariance[rows[:, :, None], rows[:, None, :]]
        amplitudes = np.einsum("nij,nj->ni", axes, frame.vectors[vectors])
        variances = np.einsum("nij,njk,nik->ni", axes, blocks, axes)
        table[[f"{wave}_{name}_mm" for name in LOCAL]] = 1e3 * amplitudes
        table[[f"sigma_{wave}_{name}_mm" for name in LOCAL]] = 1e3 * np.sqrt(
            np.maximum(variances, 0)
        )
    amplitudes = frame.subtracted.iloc[:, 4:].astype(float).mul(1e3).add_suffix("_mm")
    write_table(path, join_tables([table, frame.subtracted.iloc[:, :4].join(amplitudes)]))


def write_eop(path: Path, series: pd.DataFrame) -> None:
    """One row per epoch of a combined series."""
    seen = defaultdict[float, set[str]](set)
    for epoch, techniques in zip(series["epoch"], series["techniques"], strict=True):
        seen[epoch].update(techniques.split())
    names = pd.Series({epoch: " ".join(sorted(seen[epoch])) for epoch in sorted(seen)}, dtype=str)
    columns = dict[str, pd.Series]()
    for prefix, quantity in (("", "value"), ("sigma_", "sigma")):
        wide = series.pivot(index="epoch", columns="type", values=quantity)
        wide = wide.reindex(columns=list(EOP_COLUMNS)).astype(float)
        columns |= {prefix + column: wide[kind] for kind, column in EOP_COLUMNS.items()}
    table = pd.DataFrame(columns | {"techniques": names})
    write_table(path, table.rename_axis("epoch").reset_index(), 6)
