"""Made-up frames."""

import numpy as np
import pandas as pd
from dense import network, random_covariance

from trfcore.normals.states import STATE, STATE_SIGMA, States, picks

T0, YEAR = 58849.0, 365.25
SIGMAS = np.repeat([2e-3, 3e-4], 3)


def truth(random, count=20):
    return np.hstack([network(random, count), random.normal(0, 0.02, (count, 3))])


def states(values, covariance=None, sigmas=SIGMAS, **columns):
    """With a full covariance (6 n, 6 n), or else with sigmas."""
    count = len(values)
    table = pd.DataFrame(
        {
            "technique": "gnss",
            "letter": "P",
            "code": [f"S{i:03d}" for i in range(count)],
            "point": "A",
        }
    )
    table = table.assign(soln=1, domes=[f"{10001 + i}M001" for i in range(count)], description="")
    table = table.assign(**{"start": T0 - 900, "end": T0 + 900, "epoch": T0, **columns})
    table[STATE] = values
    if covariance is not None:
        rows = np.where(np.isfinite(values).ravel(), np.arange(values.size), -1)
        return States("made up", table, picks(rows, values.size), covariance)
    table[STATE_SIGMA] = np.broadcast_to(sigmas, values.shape)
    return States.of_sigmas("made up", table)


def noisy(random, values):
    """States with a dense covariance, and noise drawn from it."""
    covariance = random_covariance(random, np.tile(SIGMAS, len(values)))
    noise = random.multivariate_normal(np.zeros(values.size), covariance)
    return states(values + noise.reshape(-1, 6), covariance)
