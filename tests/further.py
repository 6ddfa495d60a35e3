"""Made-up normal equations that have further parameters."""

import numpy as np
import pandas as pd
from dense import LeastSquares, blind, random_covariance, similarity
from made_up import T0, YEAR, MadeUp

from trfcore.formats.sinex.document import SITE_COLUMNS, SPAN_COLUMNS, Header, Matrix, Sinex
from trfcore.stages.ingestion.ingest import ingest
from trfcore.stages.ingestion.naming import Treatments

EPOCHS = T0 + 0.5 + 70 * np.arange(-8, 8)
HEIGHT_PER_OFFSET = -7.8e-9 * 6378137.0


def document(codes, epoch, further, apriori, weight, observed, **blocks):
    """A free normal equation of stations, and of `further` rows (type, code, unit)."""
    rows = [(f"STA{axis}", code, "m") for code in codes for axis in "XYZ"] + further
    parameters = pd.DataFrame(rows, columns=["type", "code", "unit"])
    parameters = parameters.assign(point="A", epoch=epoch, constraint="2", line=0)
    return Sinex(
        Header(start=epoch - 0.5, end=epoch + 0.5),
        pd.DataFrame(columns=SITE_COLUMNS),
        pd.DataFrame(columns=SPAN_COLUMNS),
        parameters.assign(soln=parameters.groupby(["type", "code"]).cumcount() + 1),
        apriori=apriori,
        apriori_sigma=0 * apriori,
        normal_matrix=Matrix("INFO", weight),
        normal_vector=weight @ (observed - apriori),
        **blocks,
    )


class Study:
    """Epochs with further parameters. `weak` is what they barely see, beside the orientation."""

    def __init__(self, kind, further, truth, weak=None, sigma=0.004):
        self.made, self.further, self.epochs = MadeUp(kind), further, []
        made = self.made
        for epoch in EPOCHS:
            positions = made.positions + (epoch - T0) / YEAR * made.velocities
            true = np.append(positions, truth(epoch))
            covariance = random_covariance(
                made.random, np.append(np.full(positions.size, 0.002), np.full(len(further), sigma))
            )
            if weak is not None:
                covariance += weak(made) @ weak(made).T
            observed = true + np.linalg.cholesky(covariance) @ made.random.normal(size=len(true))
            turns = np.pad(similarity(positions)[:, 4:], ((0, len(further)), (0, 0)))
            self.epochs.append((epoch, observed, np.linalg.inv(covariance), turns))

    def documents(self, prior=0.0):
        for epoch, observed, weight, turns in self.epochs:
            apriori = np.append(
                observed[: -len(self.further)].round(1), [prior] * len(self.further)
            )
            yield document(
                self.made.codes, epoch, self.further, apriori, blind(weight, turns), observed
            )

    def stack(self, treatment, datum, prior=0.0, **options):
        chosen = Treatments({row[0]: treatment for row in self.further})
        self.made.solutions = [
            ingest(each, self.made.kind, "auto", chosen)[0] for each in self.documents(prior)
        ]
        return self.made.stack(datum, **options)

    def dense(self, name_of, own, biased=()):
        """Positions count from the true ones at T0. `own` are each epoch's Helmert parameters."""
        plain, count = LeastSquares(), self.made.positions.size
        for k, (epoch, observed, weight, _) in enumerate(self.epochs):
            unit = np.eye(len(observed))
            terms = {"x": unit[:, :count], "v": unit[:, :count] * (epoch - T0) / YEAR}
            terms["p", k] = unit[:, :count] @ similarity(self.made.positions)[:, own]
            for i in range(len(self.further)):
                name = name_of(i, k)
                terms[name] = terms.get(name, 0) + unit[:, [count + i]]
            terms |= {("bias", i): columns for i, (at, columns) in enumerate(biased) if at == k}
            plain.observe(terms, observed - unit[:, :count] @ self.made.positions.ravel(), weight)
        return plain

    def hold(self, plain, offsets, rates):
        """Minimum constraints to the truth."""
        rows = np.linalg.pinv(similarity(self.made.positions))
        velocities, years = self.made.velocities.ravel(), (EPOCHS.mean() - T0) / YEAR
        plain.constrain(
            {"x": rows[offsets], "v": years * rows[offsets]}, years * rows[offsets] @ velocities
        )
        plain.constrain({"v": rows[rates]}, rows[rates] @ velocities)

    def assert_frame(self, result, plain):
        table = result.frame.table(T0)
        positions = table[["x_m", "y_m", "z_m"]].to_numpy() - self.made.positions
        np.testing.assert_allclose(positions.ravel(), plain["x"], rtol=0, atol=2e-7)
        velocities = table[["vx_m_yr", "vy_m_yr", "vz_m_yr"]].to_numpy()
        np.testing.assert_allclose(velocities.ravel(), plain["v"], rtol=0, atol=2e-7)


def antenna_study():
    offsets = np.array([1.5, 0.7, 2.1, 1.1])

    def weak(made):
        return np.append(made.positions / 6378137.0 * HEIGHT_PER_OFFSET, np.ones(4))[:, None]

    return Study("gnss", [("SATA_Z", f"G05{i}", "m") for i in range(4)], lambda _: offsets, weak)
