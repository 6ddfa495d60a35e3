"""The errors that users see: one message each, never a traceback."""

from os import PathLike


class TrfError(Exception):
    """Something the user can put right. The message says what and how."""


class InputError(TrfError):
    """A file that cannot be used, with the line at fault where there is one."""

    def __init__(self, path: str | PathLike[str], cause: str, line: int | None = None) -> None:
        # Passing the parts on lets the error cross a process boundary by pickling.
        super().__init__(path, cause, line)
        self.path, self.cause, self.line = str(path), cause, line

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}, line {self.line}"
        return f"{place}: {self.cause}"


class UnsupportedError(TrfError):
    """The data cannot carry a diagnostic. A run says why, and goes on."""


class DatumError(TrfError):
    """The data and the chosen datum leave the frame undetermined."""
