"""What a transformed solution keeps of the SINEX file that it was made from."""

from dataclasses import replace

import pandas as pd

from trfcore.formats.sinex import blocks
from trfcore.formats.sinex.document import CONSTRAINED, Sinex, without_indexed_blocks

_SEGMENT = ["code", "point", "soln"]


def _rows_for(table: pd.DataFrame, names: pd.DataFrame) -> pd.DataFrame:
    return table.merge(names.drop_duplicates())


def inherit(made: Sinex, source: Sinex) -> tuple[Sinex, list[str]]:
    """`made`, with all in `source` that new positions leave true; and what is left out, in words.

    `source` must have a row of SOLUTION/EPOCHS for each of its segments.
    """
    key = ["type", *_SEGMENT]
    codes = made.parameters[key].merge(source.parameters, on=key, how="left")["constraint"]
    parameters, constraint = made.parameters.assign(constraint=codes), source.header.constraint
    # An alignment has put the solution under constraints of its own.
    if made.header.constraint == CONSTRAINED:
        parameters, constraint = made.parameters, CONSTRAINED
    gone = set(source.sites["code"]) - set(parameters["code"])
    kept = without_indexed_blocks(source).other_blocks
    lost = [title for title in source.other_blocks if title not in kept]
    # Writers repeat the estimates where they have no a priori values, and that is done again.
    stated = source.apriori is not None and (source.apriori != source.estimate).any()
    for title, present in (
        (
            blocks.APRIORI,
            stated or (source.apriori_sigma is not None and source.apriori_sigma.any()),
        ),
        (blocks.APRIORI_MATRIX, source.apriori_matrix),
        (f"{blocks.NORMAL_VECTOR}, {blocks.NORMAL_MATRIX}", source.normal_matrix),
    ):
        lost += [title] * bool(present)
    earlier = ("The input's comments:", *source.comments) if source.comments else ()
    inherited = replace(
        made,
        header=replace(
            made.header,
            data_agency=source.header.data_agency or source.header.agency,
            start=source.header.start,
            end=source.header.end,
            constraint=constraint,
        ),
        spans=_rows_for(source.spans, parameters[_SEGMENT]),
        parameters=parameters,
        statistics=source.statistics,
        reference=source.reference | made.reference,
        comments=(*made.comments, *earlier),
        site_blocks={
            name: tuple(line for line in lines if line[1:5].strip().upper() not in gone)
            for name, lines in source.site_blocks.items()
        },
        other_blocks=kept,
    )
    return inherited, [f"the blocks {', '.join(lost)}, which hold for the input alone"] * bool(lost)
