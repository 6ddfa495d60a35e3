"""Writing a whole simulated campaign."""

from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from itertools import chain, product
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from trfcore.errors import TrfError
from trfcore.formats.atomic import write_text
from trfcore.formats.models import write_discontinuities, write_postseismic
from trfcore.formats.sinex.writer import write_sinex
from trfcore.simulate import layout, priors, truth
from trfcore.simulate.delivery import deliver
from trfcore.simulate.documents import NOTICE
from trfcore.simulate.motion import Motion, build_motion
from trfcore.simulate.network import Network
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.solutions import solutions
from trfcore.simulate.studies import planned_network
from trfcore.simulate.surveys import surveys

#: Enough batches to keep the workers equally busy, and few enough to send the network seldom.
_BATCHES_PER_WORKER = 8


def _write_epoch(
    scenario: Scenario, motion: Motion, folder: Path, epoch: tuple[str, int]
) -> list[truth.Blunder]:
    """Write every centre's file for one technique and epoch."""
    network, blunders = motion.network, []
    for solution in solutions(scenario, motion, *epoch):
        centre, span = solution.centre, solution.span
        write_sinex(
            folder / layout.solution_name(scenario, centre, span),
            deliver(solution, network),
            triangle="L" if centre.encoding.startswith("L") else "U",
            correlation=centre.encoding.endswith("CORR"),
        )
        blunders += [
            (centre.technique, name, span.middle, str(network.code[station]))
            for name, station in solution.blunders
        ]
    return blunders


def _one_thread() -> None:
    threadpool_limits(1)


def _write_solutions(
    scenario: Scenario, motion: Motion, folder: Path, workers: int
) -> list[truth.Blunder]:
    epochs = list(product(scenario.techniques, range(scenario.epochs)))
    write, workers = partial(_write_epoch, scenario, motion, folder), min(workers, len(epochs))
    if workers == 1:
        return list(chain.from_iterable(map(write, epochs)))
    batch = max(1, len(epochs) // (_BATCHES_PER_WORKER * workers))
    with ProcessPoolExecutor(workers, initializer=_one_thread) as pool:
        return list(chain.from_iterable(pool.map(write, epochs, chunksize=batch)))


def _mark_simulated(path: Path) -> None:
    """Put the notice under the header of a model file, which has no description of its own."""
    write_text(path, path.read_text(encoding="ascii").replace("\n", f"\n* {NOTICE}\n", 1))


def _write_campaign(scenario: Scenario, network: Network, folder: Path, workers: int) -> None:
    motion = build_motion(scenario, network)
    blunders = _write_solutions(scenario, motion, folder, workers)

    ties = list(surveys(scenario, motion))
    for survey in ties:
        write_sinex(folder / layout.TIES / f"{survey.site}.snx", survey.sinex)
    write_sinex(folder / layout.REFERENCE, priors.reference_frame(scenario, motion))
    write_discontinuities(folder / layout.DISCONTINUITIES, priors.discontinuities(motion))
    _mark_simulated(folder / layout.DISCONTINUITIES)
    if postseismic := bool(motion.earthquake.any()):
        write_postseismic(folder / layout.POSTSEISMIC, priors.postseismic_terms(motion))
        _mark_simulated(folder / layout.POSTSEISMIC)

    tables = {
        "frame": truth.frame(motion),
        "annual": truth.annual(motion),
        "geocentre": truth.geocentre(scenario),
        "outliers": truth.outliers(blunders),
        "weights": truth.weights(scenario),
        "bad_ties": truth.bad_ties(ties),
        "eop": truth.eop(scenario),
    }
    if scenario.has_roughness:
        tables |= {
            "solutions": truth.solutions(scenario, motion),
            "stations": truth.stations(scenario, motion),
            "surveys": truth.surveys(scenario, ties),
        }
    for name, table in tables.items():
        text = table.to_csv(index=False, float_format="%.8f", lineterminator="\n")
        write_text(folder / layout.TRUTH / f"{name}.csv", text)
    write_text(folder / layout.CONFIG, layout.config_text(scenario, postseismic=postseismic))


def simulate(scenario: Scenario, folder: str | PathLike[str], *, workers: int = 1) -> Path:
    """Write a campaign and its truth, and return the path of its config, which is written last.

    The folder must be new or empty, or hold an earlier simulation; then only that simulation's
    files are replaced. The bytes do not depend on the number of worker processes.
    """
    folder = Path(folder)
    if workers < 1:
        raise TrfError(f"a simulation needs one worker at least, not {workers}")
    network = planned_network(scenario)
    try:
        layout.prepare(scenario, folder)
        # The number of BLAS threads changes the order of sums, and so the last digits.
        with threadpool_limits(1):
            _write_campaign(scenario, network, folder, workers)
    except OSError as error:
        place = error.filename or folder
        raise TrfError(f"{place} cannot be written: {error.strerror or error}") from None
    except (BrokenExecutor, MemoryError):
        raise TrfError(
            f"the simulation in {folder} lost a worker or ran out of memory. "
            "Use fewer workers or fewer stations"
        ) from None
    return folder / layout.CONFIG
