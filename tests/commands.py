"""Running the product as a user does."""

import subprocess
import sys


def trf(*arguments, succeeds=True, **options):
    """Run `trf`, check its exit status, and give what it printed."""
    command = [sys.executable, "-m", "trfcore", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, output
    assert "Traceback" not in output, output
    return output
