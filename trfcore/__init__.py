"""Terrestrial reference frames from SINEX solutions.

The names in `__all__` are the public Python interface. Everything else is internal.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from trfcore.errors import InputError, TrfError

if TYPE_CHECKING:
    from trfcore.api import Solution, read, read_table

__all__ = ["SNAKEFILE", "InputError", "Solution", "TrfError", "read", "read_table"]
__version__ = "0.2.0"

_PACKAGE = Path(__file__).resolve().parent
# A wheel has the workflow inside the package, and a checkout beside it.
_HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
#: The workflow, for a Snakefile of your own to include.
SNAKEFILE = str(_HOME / "workflow" / "Snakefile")


def __getattr__(name: str) -> Any:
    """Load the interface on first use, so that every job need not import it."""
    if name in __all__:
        from importlib import import_module

        return getattr(import_module("trfcore.api"), name)
    raise AttributeError(f"module 'trfcore' has no attribute '{name}'")
