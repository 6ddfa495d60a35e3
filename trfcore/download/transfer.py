"""One attempt at one file, by HTTP(S) or FTP.

The libraries' messages are not passed on: they quote addresses, and the one that a login
redirects to can hold a token.
"""

import ftplib
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
import urllib3
from requests.auth import HTTPBasicAuth

from trfcore import __version__
from trfcore.download.logins import Logins

_BLOCK_BYTES = 1 << 16
Sink = Callable[[bytes], object]


class TransferError(Exception):
    """A file did not arrive, and trying again now will not help."""


class AbsentError(TransferError):
    """The archive says that it has no such file."""


class PassingError(TransferError):
    """A fault that may pass. `wait` is the pause in seconds that the server asks for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


def _asked_wait(header: str) -> float:
    """The seconds of a Retry-After header, which may be a date."""
    with suppress(ValueError):
        return int(header)
    with suppress(ValueError):
        return parsedate_to_datetime(header).timestamp() - time.time()
    return 0.0


def _host(url: str | None) -> str:
    return urlsplit(url or "").hostname or ""


class _Session(requests.Session):
    """Gives each host its own login and no other, and never leaves HTTPS for HTTP."""

    def __init__(self, logins: Logins) -> None:
        super().__init__()
        self._logins, self.configured_host = logins, ""
        self.headers.update({"User-Agent": f"trfcore/{__version__}", "Accept-Encoding": "identity"})
        self.auth = self._sign

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers.pop("Authorization", None)
        host = _host(request.url)
        if login := self._logins.of(host, host == self.configured_host):
            return HTTPBasicAuth(*(word.encode() for word in login))(request)
        return request

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """At each redirect."""
        before, after = (urlsplit(each.url).scheme for each in (response, prepared_request))
        if after not in ("https", before):
            raise TransferError(f"it redirects from {before} to {after}, which is not followed")
        self._sign(prepared_request)


class Connections:
    """One thread's connections, which stay open from file to file."""

    def __init__(self, logins: Logins, timeout: float) -> None:
        self._logins, self._timeout = logins, timeout
        self._session, self._ftp = _Session(logins), dict[str, ftplib.FTP]()

    def get(self, url: str, sink: Sink) -> bool:
        """Pour a file into `sink`. Returns whether the server vouched for its length."""
        return (self._get_ftp if urlsplit(url).scheme == "ftp" else self._get_http)(url, sink)

    def close(self) -> None:
        """Hang up."""
        self._session.close()
        for ftp in self._ftp.values():
            ftp.close()

    def _stalled(self) -> PassingError:
        return PassingError(f"the server was silent for {self._timeout:g} s")

    def _get_http(self, url: str, sink: Sink) -> bool:
        self._session.configured_host = _host(url)
        try:
            with self._session.get(url, stream=True, timeout=self._timeout) as response:
                _check_status(response)
                # Some servers declare a .gz file's own compression as that of the transfer.
                decode = not urlsplit(url).path.lower().endswith(".gz")
                for block in response.raw.stream(_BLOCK_BYTES, decode_content=decode):
                    sink(block)
                return "Content-Length" in response.headers or response.raw.chunked
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            raise self._stalled() from None
        except requests.exceptions.SSLError as error:
            if "CERTIFICATE_VERIFY_FAILED" not in str(error):
                raise PassingError("the secure connection failed") from None
            cause = (
                "the server's certificate is not trusted. REQUESTS_CA_BUNDLE names those that are"
            )
            raise TransferError(cause) from None
        except requests.TooManyRedirects:
            raise TransferError("it redirects in a circle, as a refused login may") from None
        except requests.ConnectionError:
            raise PassingError("the server cannot be reached, or hung up") from None
        except urllib3.exceptions.HTTPError:
            raise PassingError("the transfer was cut short") from None
        except requests.RequestException as error:
            raise TransferError(f"the request failed ({type(error).__name__})") from None

    def _get_ftp(self, url: str, sink: Sink) -> bool:
        parts, received = urlsplit(url), 0
        host, path = parts.hostname or "", unquote(parts.path[1:])

        def count(block: bytes) -> None:
            nonlocal received
            received += len(block)
            sink(block)

        # It is put back only after a complete exchange, so a broken one is never used again.
        ftp = self._ftp.pop(parts.netloc, None) or ftplib.FTP(timeout=self._timeout)
        try:
            if ftp.sock is None:
                ftp.connect(host, parts.port or ftplib.FTP_PORT)
                ftp.login(*self._logins.of(host, configured=True) or ())
                ftp.voidcmd("TYPE I")
            size = None
            with suppress(ftplib.error_perm):
                size = ftp.size(path)
            ftp.retrbinary(f"RETR {path}", count, _BLOCK_BYTES)
            self._ftp[parts.netloc] = ftp
        except ftplib.error_perm as error:
            if (code := str(error)[:3]) == "550":
                self._ftp[parts.netloc] = ftp
                raise AbsentError from None
            hint = f". Check the login for {host} in ~/.netrc" * (code == "530")
            raise TransferError(f"the server refuses, with FTP {code}{hint}") from None
        except ftplib.Error as error:
            raise PassingError(f"the server answers FTP {str(error)[:3]}") from None
        except TimeoutError:
            raise self._stalled() from None
        except (OSError, EOFError):
            raise PassingError("the server cannot be reached, or hung up") from None
        finally:
            if parts.netloc not in self._ftp:
                ftp.close()
        if size not in (None, received):
            raise PassingError("the transfer was cut short")
        return size is not None


def _check_status(response: requests.Response) -> None:
    status, host = response.status_code, _host(response.url)
    if status in (404, 410):
        raise AbsentError
    if status in (408, 425, 429) or status >= 500:
        wait = _asked_wait(response.headers.get("Retry-After", ""))
        raise PassingError(f"the server answers HTTP {status}", wait)
    if status != 200:
        hint = f". Check the login for {host} in ~/.netrc" * (status in (401, 403))
        raise TransferError(f"the server answers HTTP {status}{hint}")
