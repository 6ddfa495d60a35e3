"""Read and write one SINEX file with a full covariance matrix, within a running process."""

import json
import statistics
import subprocess
import timeit

from common import PEER, campaign, options

from trfcore import kernel
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex

given = options(__doc__, peer=True, stations=333)
folder = given.work.absolute() / "sinex"
style = {"constraints": "minimum", "encoding": "L COVA", "gzip": False}
campaign(folder / "data", stations=given.stations, presence=1, centres=1, epochs=1, **style)
(path,) = folder.glob("data/gnss/*/*")
solution = read_sinex(path)
ours = [
    statistics.median(timeit.repeat(job, number=1, repeat=15))
    for job in (lambda: read_sinex(path), lambda: write_sinex(folder / "ours.snx", solution))
]

block = (
    path.read_text().partition("+SOLUTION/MATRIX_ESTIMATE")[2].partition("\n-")[0].splitlines()[1:]
)
rows = [line.split() for line in block if not line.startswith("*")]
matrix = solution.estimate_matrix.values
wrong = sum(
    matrix[int(row) - 1, int(column) - 1 + i] != float(text)
    for row, column, *texts in rows
    for i, text in enumerate(texts)
)
print(
    f"{path.stat().st_size / 1e6:.1f} MB, {len(matrix)} parameters; "
    f"{wrong} values differ from float() of their text"
)
print("The kernel is compiled" if kernel.available() else "The kernel is not compiled")
print(f"trfcore reads in {1e3 * ours[0]:.0f} ms, writes in {1e3 * ours[1]:.0f} ms")
if given.pytrf:
    said = subprocess.run(
        [given.pytrf, PEER, "io", path, folder], check=True, capture_output=True, text=True
    )
    read, write = json.loads(said.stdout.splitlines()[-1])
    print(f"pytrf reads in {1e3 * read:.0f} ms, writes in {1e3 * write:.0f} ms")
    print(f"trfcore is {read / ours[0]:.1f} and {write / ours[1]:.1f} times faster")
