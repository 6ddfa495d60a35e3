"""Terrestrial reference frames from SINEX solutions.

The names in `__all__` are the public Python interface. Everything else is internal.
"""

from typing import TYPE_CHECKING, Any

from trfcore.errors import InputError, TrfError

if TYPE_CHECKING:
    from trfcore.api import Solution, read, read_table

__all__ = ["InputError", "Solution", "TrfError", "read", "read_table"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """Load the interface on first use, so that every job need not import it."""
    if name in __all__:
        from importlib import import_module

        return getattr(import_module("trfcore.api"), name)
    raise AttributeError(f"module 'trfcore' has no attribute '{name}'")
