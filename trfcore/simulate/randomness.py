"""Random streams named by purpose.

No draw depends on the order of work, and switching one effect off leaves the others as they are.
"""

import zlib

import numpy as np

from trfcore.arrays import Floats


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The generator of one purpose, such as ("noise", "gna", 12)."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def directions(random: np.random.Generator, count: int) -> Floats:
    """Unit vectors (count, 3), uniform on the sphere."""
    vectors = random.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
