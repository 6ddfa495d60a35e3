"""What every rule runs, in the results folder: `python -I -S start.py JOB_NAME THREADS`.

It hands the job to the run's job server (see `server`), and stands in for it until it ends. Where
there is no server, as on a cluster's node, it becomes `python -m trfcore.campaign`. It is started
for every job, so it imports only what is built into Python.
"""

import _signal  # type: ignore[import-not-found]
import _socket
import marshal
import os
import sys

#: The environment's variable that has the server's address.
ADDRESS = "TRF_JOB_SERVER"
#: The job's standard input, output and error are this process's.
STREAMS = (0, 1, 2)


def _hand_over(name: str, threads: int) -> int | None:
    """The job's exit code, negative for a signal; or None, if no server has taken it."""
    try:
        server = _socket.socket(_socket.AF_UNIX, _socket.SOCK_SEQPACKET)
        server.connect(os.environ[ADDRESS])
        request = marshal.dumps((name, threads, os.getcwd(), dict(os.environ)))  # noqa: PTH109
        streams = b"".join(each.to_bytes(4, sys.byteorder) for each in STREAMS)
        server.sendmsg([request], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
    except (KeyError, OSError):
        return None
    if _signal.getsignal(_signal.SIGINT) != _signal.SIG_IGN:
        _signal.signal(_signal.SIGINT, lambda *_: server.send(b"interrupt"))
    try:
        return int(server.recv(16))
    except (OSError, ValueError):
        sys.exit(f"job {name} was lost, for the process that starts the jobs has ended")


if __name__ == "__main__":
    code = _hand_over(sys.argv[1], int(sys.argv[2]))
    if code is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "trfcore.campaign", *sys.argv[1:]])
    os._exit(code if code >= 0 else 128 - code)
