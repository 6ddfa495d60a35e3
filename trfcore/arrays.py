"""Names for the array types used throughout."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: A sparse design matrix, for the modules that the planner imports. These leave it to `scipy` to
#: load its parts on first use, which a run's jobs then do while Snakemake reads the rules.
Design: TypeAlias = "csr_array"
