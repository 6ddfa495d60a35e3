"""The core stations that orient a combined frame."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.config import ReferenceFrame
from trfcore.stages.datum.reference import choose_core
from trfcore.stages.products import TIED_TO_REFERENCE, Stack


def with_final_core(
    name: str, stack: Stack, reference: pd.DataFrame, options: ReferenceFrame
) -> tuple[Stack, list[str]]:
    """A stack whose core is judged on its final solution, and a note if that makes a difference.

    A stack has to choose its own core from a preliminary fit. The combination need not, and so it
    treats a stack alike whether it was made in this run or is read from SINEX.
    """
    segments, keys = stack.frame.segments, ["code", "point", "soln"]
    rows = choose_core(segments, stack.frame.vectors, reference, options)[0].rows
    tied = pd.MultiIndex.from_frame(stack.weak.loc[stack.weak["action"] == TIED_TO_REFERENCE, keys])
    core = np.isin(np.arange(len(segments)), rows) & ~pd.MultiIndex.from_frame(segments[keys]).isin(
        tied
    )
    notes = [
        f"{name}: {', '.join(codes)} {verb} the core stations, judged by the finished stack"
        for verb, changed in (
            ("joined", core & ~segments["core"]),
            ("left", segments["core"] & ~core),
        )
        if (codes := segments["code"][changed].tolist())
    ]
    return replace(stack, frame=replace(stack.frame, segments=segments.assign(core=core))), notes
