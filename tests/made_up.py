"""A made-up technique whose every detail is known, and the way into the stacking stage."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from dense import free_solution, network, similarity

from trfcore.campaign.processes import in_turns, meanwhile
from trfcore.config import Models, Outliers, ReferenceFrame
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.geodesy.segments import Breaks
from trfcore.normals import triangles
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA
from trfcore.stages.stacking.accumulate import accumulate
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.options import StackOptions
from trfcore.stages.stacking.stack import stack

T0, YEAR = 58849.0, 365.25
NO_TERMS = pd.DataFrame(columns=list(TERM_COLUMNS))


def break_rows(*cuts):
    """A discontinuity table from (code, epoch, kinds)."""
    rows = [
        ("", code, "A", 0, -np.inf, epoch, kind, "")
        for code, epoch, kinds in cuts
        for kind in kinds
    ]
    return pd.DataFrame(
        rows, columns=["letter", "code", "point", "soln", "start", "end", "kind", "reason"]
    )


@dataclass
class MadeUp:
    """Stations on straight lines, seen with noise and in a new datum at each epoch."""

    kind: str = "gnss"
    count: int = 9
    seed: int = 0
    solutions: list = field(default_factory=list)
    weights: list = field(default_factory=list)

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.positions, self.velocities = (
            network(self.random, self.count),
            self.random.normal(0, 0.02, (self.count, 3)),
        )
        self.codes = [f"{self.kind[0].upper()}{i:03d}" for i in range(self.count)]
        self.domes = [f"{10001 + i}M00{'gsv'.index(self.kind[0]) + 1}" for i in range(self.count)]

    def observe(self, epoch, seen=None, extra=0.0, eop=None, shake=0.003, sigma=2e-3):
        seen = np.arange(self.count) if seen is None else np.asarray(seen)
        positions = (self.positions + (epoch - T0) / YEAR * self.velocities + extra)[seen]
        positions = positions + (
            similarity(positions)[:, :4] @ self.random.normal(0, shake, 4)
        ).reshape(-1, 3)
        names = {"codes": [self.codes[i] for i in seen], "domes": [self.domes[i] for i in seen]}
        solution, weight = free_solution(
            self.random, self.kind, epoch, positions=positions, eop=eop, sigma=sigma, **names
        )
        self.solutions.append(solution)
        self.weights.append(weight)

    def reference(self, rows=None, sigma=1e-3):
        table = pd.DataFrame(
            {
                "code": self.codes,
                "point": "A",
                "domes": self.domes,
                "start": -np.inf,
                "end": np.inf,
                "epoch": T0,
            }
        )
        table[POSITION], table[VELOCITY] = self.positions, self.velocities
        table[POSITION_SIGMA], table[VELOCITY_SIGMA] = sigma, sigma / 10
        return table if rows is None else table.iloc[rows].reset_index(drop=True)

    def stack(
        self,
        datum,
        cuts=(),
        terms=NO_TERMS,
        reference=None,
        loading=None,
        threads=1,
        outliers=False,
        models=None,
        rates=None,
        parameter_breaks=(),
        chunks=3,
        **options,
    ):
        """Accumulate in three periods, and stack. `datum` is origin, scale and orientation."""
        breaks, models, periods = (
            Breaks(break_rows(*cuts)),
            Models(**{"noise": False, **(models or {})}),
            [],
        )
        for part in np.array_split(
            np.arange(len(self.solutions)), min(chunks, len(self.solutions))
        ):
            own = [self.solutions[k] for k in part]

            def weight(k, own=own):
                return triangles.pack(own[k].weight)

            series, thin, moments = accumulate(
                own,
                weight,
                (-np.inf, np.inf),
                breaks,
                terms,
                models.periods_days,
                outliers,
                partial(in_turns, workers=threads),
                loading=loading,
                parameter_breaks=parameter_breaks,
            )
            periods.append(
                Chunk(
                    series,
                    lambda thin=thin: thin,
                    lambda moments=moments: moments,
                    own.__getitem__,
                    weight,
                )
            )
        self.chunks = periods
        choices = dict(zip(("origin", "scale", "orientation"), datum.split(), strict=True))
        settings = StackOptions(
            self.kind,
            self.kind,
            choices | (rates or {}),
            models,
            Outliers(enabled=outliers),
            ReferenceFrame(file=["-"], threshold=options.pop("threshold", 1e6)),
            **options,
        )
        reference = self.reference() if reference is None else reference
        return stack(periods, breaks, reference, settings, partial(meanwhile, threads=threads))
