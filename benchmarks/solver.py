"""Solve a large free normal equation, with its full inverse, beside this machine's matrix product.

The weight is diagonal plus low rank, less 14 datum directions, so that the solution and its
formal errors are known in closed form although the matrix is dense.
"""

import resource
import time

import numpy as np
from common import options

from trfcore.normals.dense import add_product
from trfcore.normals.equations import Conditions, NormalEquations
from trfcore.normals.parameters import Parameters


def product_rate(size: int = 6000) -> float:
    """Floating-point operations per second of a large matrix product; the best of two."""
    matrix, times = np.random.default_rng(0).normal(size=(size, size)), []
    other, result = matrix.copy(), np.zeros_like(matrix)
    for _ in range(2):
        start = time.perf_counter()
        np.matmul(matrix, other, out=result)
        times.append(time.perf_counter() - start)
    return 2 * size**3 / min(times)


size, random = options(__doc__, unknowns=40_000).unknowns, np.random.default_rng(1)
rate = product_rate()
diagonal, modes = random.uniform(1e5, 1e7, size), random.normal(0, 50, (size, 20))
datum = np.linalg.qr(random.normal(size=(size, 14)))[0]
truth = random.normal(0, 0.01, size)
truth -= datum @ (datum.T @ truth)

weighted = diagonal[:, None] * datum + modes @ (modes.T @ datum)
normals = NormalEquations.zeros(Parameters.of(["STAX"] * size), np.zeros(size))
add_product(
    normals.matrix,
    np.hstack([modes, -weighted @ np.linalg.inv(datum.T @ weighted)]),
    np.hstack([modes, weighted]),
)
normals.matrix[np.diag_indices(size)] += diagonal
normals.vector = normals.matrix @ truth

start = time.perf_counter()
estimate = normals.solve(Conditions.exact(datum.T))
sigmas = np.sqrt(estimate.cofactor.diagonal())
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
rate = max(rate, product_rate())

# By Woodbury, the weight's inverse is diag(1 / d) - L L'; the datum projects it on both sides.
scaled = modes / diagonal[:, None]
low = scaled @ np.linalg.cholesky(np.linalg.inv(np.eye(20) + modes.T @ scaled))
cross = datum / diagonal[:, None] - low @ (low.T @ datum)
variances = (
    1 / diagonal
    - (low**2).sum(axis=1)
    + (datum * (datum @ (datum.T @ cross) - 2 * cross)).sum(axis=1)
)
print(f"{size} unknowns: {seconds:.0f} s, {peak:.1f} GB")
print(
    f"{size**3 / seconds / 1e9:.0f} GFLOP/s, "
    f"{size**3 / seconds / rate:.0%} of the product's {rate / 1e9:.0f}"
)
print(
    f"largest error: {np.abs(estimate.corrections - truth).max():.1e} m, "
    f"{np.abs(sigmas / np.sqrt(variances) - 1).max():.1e} of a sigma"
)
