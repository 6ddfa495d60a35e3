"""As a new user would: the README's first command and the tutorial, in a clean environment.

`python3 .ci/check_install.py` needs git and the package index, and nothing installed.
"""

import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

HOME = Path(__file__).resolve().parent.parent


def commands(page):
    return re.findall(r"```sh\n(.*?)```", (HOME / page).read_text(encoding="utf-8"), re.S)


def shell(script, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check(tmp_path):
    clone = tmp_path / "clone"
    for name in shell("git ls-files --cached --others --exclude-standard", HOME).splitlines():
        if (HOME / name).is_file():
            (clone / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(HOME / name, clone / name)
    shell("git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm all", clone)
    install, _, demo = commands("README.md")[0].rpartition("&&")
    shell(install, clone)

    # What a git URL gives is, file for file, the wheel that was just built and installed.
    shell(f".venv/bin/pip wheel -q --no-deps -w ../wheel git+{clone.as_uri()}", clone)
    (installed,) = clone.glob(".venv/lib/*/site-packages")
    with zipfile.ZipFile(next(tmp_path.glob("wheel/*.whl"))) as wheel:
        packed = {
            name: wheel.read(name) for name in wheel.namelist() if name.startswith("trfcore/")
        }
    files = [
        path for path in installed.glob("trfcore/**/*") if path.is_file() and path.suffix != ".pyc"
    ]
    assert packed == {path.relative_to(installed).as_posix(): path.read_bytes() for path in files}

    for source in ("trfcore", "workflow", "config"):
        shutil.rmtree(clone / source)
    said = shell(demo, clone)
    assert "simulated" in said
    assert f"Report: {clone}/trf-demo/report.html" in said
    lines = shell(
        ".venv/bin/python benchmarks/accuracy.py trf-demo trf-demo/simulated/truth", clone
    )
    errors = {name: float(value) for name, value in map(str.split, lines.splitlines())}
    assert errors["segments_missing"] == 0
    assert max(errors["error_over_sigma_mm"], errors["error_over_sigma_mm_yr"]) < 1.5

    path = f"{clone}/.venv/bin:{os.environ['PATH']}"
    said = shell("".join(commands("docs/tutorial.md")), clone, PATH=path)
    assert "Nothing to do" in said
    assert re.search(r"Stations that moved most.*\n.*\n.*(G018|7508)", said)
    assert (clone / "positions.csv").is_file()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder).resolve())
    print("The wheel installs, and the demo and the tutorial run from it.")
