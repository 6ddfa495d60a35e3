"""What makes a result untrustworthy. It is said first, however far a run went."""

from collections.abc import Iterator, Mapping

import pandas as pd

from trfcore.formats.notes import some
from trfcore.notes import Flag

_FLAGS = (Flag.IMPLAUSIBLE, Flag.CONSTRAINTS_LEFT, Flag.NOT_CONVERGED)
#: So many distinct notes of a technique with one flag are spelt out.
_MOST_SAID = 3
#: Sigmas that are this many times too small or too large point to a fault in the data or models.
_MISJUDGED = 10.0


def problems(
    notes: pd.DataFrame, variance_factors: Mapping[str, float], weights: pd.DataFrame | None = None
) -> list[str]:
    """Each with its files or epochs and its likely cause.

    From `notes.csv`, the stacks' variance factors and the `weights` in `variance_factors.csv`.
    """
    found = [text for flag in _FLAGS for text in _flagged(notes[notes["flag"] == flag])]
    for name, factor in variance_factors.items():
        if not 1 / _MISJUDGED < (ratio := factor**0.5) < _MISJUDGED:
            found.append(
                f"{name} scatters {ratio:.2g} times its sigmas, which were scaled to match. Look for "
                "a missing break or model, and check the centres' key variance_factor"
            )
    # The combination's own note, where there is one, has said this already.
    said = ((notes["stage"] == "frame") & (notes["flag"] == Flag.NOT_CONVERGED)).any()
    if not said and weights is not None and len(weights) and not weights["converged"].all():
        moving = some(weights["input"][~weights["converged"]].tolist())
        found.append(f"the variance factors of {moving} did not converge; see variance_factors.csv")
    return found


def _flagged(notes: pd.DataFrame) -> Iterator[str]:
    for technique, own in notes.groupby("technique", sort=False):
        for row in own.head(_MOST_SAID).to_dict("records"):
            source = row["first"] if isinstance(row["first"], str) else ""
            more = f" and {row['count'] - 1} more" if source and row["count"] > 1 else ""
            where = ", ".join(filter(None, [technique, source + more]))
            yield f"{where}: {row['note']}" if where else row["note"]
        if len(own) > _MOST_SAID:
            yield f"{technique} has {len(own) - _MOST_SAID} more of this kind; see notes.csv"
