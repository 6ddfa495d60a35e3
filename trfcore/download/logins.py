"""Logins, which come from `.netrc` alone."""

import netrc
import os
from pathlib import Path

from trfcore.errors import InputError


class Logins:
    """Those of the file that NETRC names, or else of `~/.netrc`."""

    def __init__(self) -> None:
        path = Path(os.environ.get("NETRC") or "~/.netrc").expanduser()
        try:
            hosts = netrc.netrc(path).hosts if path.exists() else {}
        except (netrc.NetrcParseError, UnicodeError) as error:
            # The parser's own message quotes the word at fault, which may be a password.
            cause = "is not made of entries 'machine HOST login NAME password WORD'"
            raise InputError(path, cause, getattr(error, "lineno", None)) from None
        self._hosts = {host.lower(): (entry[0], entry[2]) for host, entry in hosts.items()}

    def of(self, host: str, configured: bool) -> tuple[str, str] | None:
        """A host's name and password. The `default` entry is only for a host that the config names."""
        return self._hosts.get(host) or (self._hosts.get("default") if configured else None)
