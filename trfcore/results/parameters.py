"""The estimates of further parameters, as a table and as rows of a frame's SINEX."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats
from trfcore.formats.sinex.document import LowerBands, Matrix, Sinex
from trfcore.formats.sinex.fields import format_epoch
from trfcore.formats.solutions import join_tables
from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.frame import Frame
from trfcore.normals.parameters import Parameters
from trfcore.stages.products import Constants, Stack

COLUMNS = ["type", "code", "point", "start", "end", "value", "sigma", "unit"]
#: More values per epoch than this would swell the SINEX matrix with zeros.
_MOST_IN_SINEX = 3000


def per_epoch_estimates(stack: Stack) -> pd.DataFrame:
    """The further parameters per epoch that the data determine. EOP have a table of their own."""
    table = stack.per_epoch.table
    further = Parameters.of_table(table).ask(lambda each: each.group == "further")
    return table[further & (table["sigma"] > 0)]


def _in_sinex_units(table: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """The table, and what its values were multiplied by."""
    names = Parameters.of_table(table)
    units = names.ask(lambda each: each.sinex_unit, str)
    factors = names.ask(lambda each: 1 / each.size_of(each.sinex_unit or each.unit), float)
    return table.assign(
        value=factors * table["value"],
        sigma=factors * table["sigma"],
        unit=np.where(units == "", names.unit, units),
    ), factors


def write_parameters(path: Path, stack: Stack) -> None:
    """One row per constant, and per parameter and epoch; `start` and `end` are its data's."""
    table = join_tables([stack.constants.estimates(stack.frame), per_epoch_estimates(stack)])
    table = _in_sinex_units(table.sort_values(COLUMNS[:4]))[0]
    dates = {name: to_iso(table[name].to_numpy(float)) for name in ("start", "end")}
    write_csv(path, table.assign(**dates)[COLUMNS])


def with_parameters(
    sinex: Sinex,
    frame: Frame,
    design: sparse.csr_array,
    constants: Constants,
    per_epoch: pd.DataFrame | None,
) -> Sinex:
    """A frame's document with rows for its further parameters, after the stations'.

    `design` gives the stations' rows from the frame's unknowns.
    """
    tables, comments = [constants.estimates(frame)], list(sinex.comments)
    if per_epoch is not None and len(per_epoch) > _MOST_IN_SINEX:
        comments.append("The parameters per epoch are too many for this file: see parameters.csv.")
    elif per_epoch is not None and len(per_epoch):
        tables.append(per_epoch)
        comments.append("The parameters per epoch have variances here, and no covariances.")
    table, factors = _in_sinex_units(join_tables(tables))
    if table.empty:
        return replace(sinex, comments=tuple(comments))

    assert sinex.estimate is not None and sinex.sigma is not None and sinex.estimate_matrix
    stations, variances = sinex.estimate_matrix.values, table["sigma"].to_numpy() ** 2
    if isinstance(stations, LowerBands):
        own, cross = constants.covariance(frame)
        scale = factors[: len(own), None]
        rows = scale * np.hstack([(design @ cross.T).T, own * scale.T])
        covariance = _extended(stations, rows, variances)
    else:
        covariance = sparse.block_diag([stations, sparse.diags_array(variances)], format="csr")

    names, blocks = _named_for_sinex(table)
    estimate = np.append(sinex.estimate, table["value"])
    return replace(
        sinex,
        parameters=pd.concat(
            [sinex.parameters, names.assign(constraint=sinex.header.constraint, line=0)],
            ignore_index=True,
        ),
        estimate=estimate,
        sigma=np.append(sinex.sigma, table["sigma"]),
        apriori=estimate,
        apriori_sigma=np.zeros_like(estimate),
        estimate_matrix=Matrix("COVA", covariance),
        comments=tuple(comments),
        other_blocks=sinex.other_blocks | blocks,
    )


def _extended(stations: LowerBands, constants: Floats, variances: Floats) -> LowerBands:
    """With the constants' rows, and then a row for each further one of the `variances`."""

    def bands() -> Iterator[Floats]:
        yield from stations.bands()
        if len(constants):
            yield constants
        for i, variance in enumerate(variances[len(constants) :]):
            yield np.append(np.zeros(constants.shape[1] + i), variance)[None]

    return LowerBands(np.append(stations.variances, variances), bands)


def _named_for_sinex(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, tuple[str, ...]]]:
    """The parameter rows; and the blocks that give long names their codes, and biases their spans."""
    parameters, blocks = Parameters.of_table(table), {}
    names = table[["type", "code", "point", "unit"]].assign(
        soln=table.groupby(["type", "code", "point"])["start"].rank("first").astype(int),
        epoch=(table["start"] + table["end"]) / 2,
    )
    titles = parameters.ask(lambda each: each.named_in, str)
    for title in sorted(set(titles) - {""}):
        numbers, listed = pd.factorize(names["code"][titles == title], sort=True)
        names.loc[titles == title, "code"] = [f"{number + 1:04d}" for number in numbers]
        blocks[title] = tuple(f" {number:04d} {name}" for number, name in enumerate(listed, 1))
    names = names.replace({"code": {"": "----"}, "point": {"": "--"}})
    biases = names.join(table[["start", "end"]])[names["type"].str.endswith("BIAS")]
    if len(biases):
        blocks["BIAS/EPOCHS"] = tuple(
            f" {row.code:<4} {row.point:>2} {row.soln:4d} {row.type[0]} "
            + " ".join(map(format_epoch, (row.start, row.end, row.epoch)))
            for row in biases.itertuples()
        )
    return names, blocks
