"""One job: what it is to do, and the frame that every workflow script runs in."""

import errno
import gc
import json
import os
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable, Container, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field, is_dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

from trfcore.campaign.fingerprints import Fingerprint, content_digest, script, signature
from trfcore.campaign.processes import die_with_parent, in_processes, meanwhile
from trfcore.errors import InputError, TrfError
from trfcore.formats.atomic import atomic_path, write_text

#: The workflow's own bookkeeping, and its intermediate files, within the results folder.
STATE, CACHE = Path(".trf"), Path("cache")
_HERE = Path()
_KILLED = "ran out of memory or was killed. Use fewer cores, or a larger machine"

Result = TypeVar("Result")
Told = TypeVar("Told", covariant=True)


def to_plain(value: Any) -> Any:
    """Settings in a form that JSON can hold. Each record names its class."""
    if isinstance(value, dict):
        return {key: to_plain(each) for key, each in value.items()}
    if hasattr(value, "_asdict") or hasattr(value, "model_dump") or is_dataclass(value):
        record = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {"@": [type(value).__module__, type(value).__name__], **to_plain(record)}
    return list(map(to_plain, value)) if isinstance(value, list | tuple) else value


def _rebuild(record: dict[str, Any]) -> Any:
    if "@" not in record:
        return record
    module, name = record.pop("@")
    return getattr(import_module(module), name)(**record)


def from_json(text: str) -> Any:
    """The reverse of `to_plain`. Sections of the config are validated anew."""
    return json.loads(text, object_hook=_rebuild)


def read_record(path: Path) -> Any:
    """A JSON file of the bookkeeping; None if it is missing or damaged."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


@dataclass
class Job(Generic[Told]):
    """Paths are relative to the results folder, in which a job runs."""

    rule: str
    #: What tells it from the rule's other jobs: technique, centre, chunk.
    scope: list[str]
    #: One of the classes of `job_settings`.
    settings: Told
    #: A digest of each thing that the result depends on, under its name in plain words.
    ingredients: dict[str, str]
    #: A digest of all ingredients.
    key: str
    #: Other jobs' outputs by role, and the names of those jobs.
    inputs: dict[str, list[str]]
    needs: list[str]
    outputs: dict[str, str]
    #: The user's files that it reads, each with its signature and digest when it was planned.
    sources: dict[str, Fingerprint]
    #: See `resources.Needs`.
    resources: dict[str, float] = field(default_factory=dict)
    shared_cache: str | None = None
    threads: int = 1
    #: Why it cannot be done as the config stands. A target that does not need it can still be made.
    refusal: str = ""
    #: While it is performed: the record of the time before, if there is one.
    done_before: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The job's name, which stays the same when its ingredients change."""
        return ".".join([self.rule, *self.scope])

    @property
    def is_cached(self) -> bool:
        """Whether its output is an intermediate file, named by the key, and not a result."""
        return "store" in self.outputs

    def record(self, folder: str) -> Path:
        """Its file among the `jobs` to do, those `done`, or the `errors`."""
        return STATE / folder / f"{self.name}.json"

    def input(self, role: str) -> list[Path]:
        """The inputs in a role."""
        return [Path(path) for path in self.inputs.get(role, [])]

    def output(self, role: str = "store") -> Path:
        """The output in a role."""
        return Path(self.outputs[role])

    def earlier_output(self, apart_from: Container[str]) -> Path | None:
        """Its intermediate file of the time before, if only the named ingredients have changed."""
        before = self.done_before.get("ingredients", {})
        changed = {name for name, _ in before.items() ^ self.ingredients.items()}
        if not changed or not all(name in apart_from for name in changed):
            return None
        return path if (path := Path(self.done_before["outputs"][0])).is_file() else None

    def perform(self, work: Callable[["Job"], None]) -> None:
        """Do the work, in the results folder, and record that it is done."""
        if self.refusal:
            raise TrfError(self.refusal)
        started, before = time.monotonic(), read_record(self.record("done")) or {}
        self.record("done").unlink(missing_ok=True)
        self.record("errors").unlink(missing_ok=True)
        # Outputs get their names only when all are written and the sources are known to be the
        # planned ones, so that neither a crash nor an edit can leave a wrong file behind.
        with ExitStack() as stack:
            partial = {
                role: str(stack.enter_context(atomic_path(Path(path))))
                for role, path in self.outputs.items()
            }
            work(replace(self, outputs=partial, done_before=before))
            self.check_sources()
        if self.shared_cache and self.is_cached:
            link_or_copy(self.output(), Path(self.shared_cache) / self.output().relative_to(CACHE))
        self.mark_done(Path(), (time.monotonic() - started) * self.threads)

    def mark_done(self, results: Path, core_seconds: float = 0) -> None:
        """Record what the outputs were made from, and at what cost."""
        done = {
            "key": self.key,
            "ingredients": self.ingredients,
            "outputs": list(self.outputs.values()),
            "core_seconds": round(core_seconds, 3),
        }
        write_text(results / self.record("done"), json.dumps(done))

    def check_sources(self) -> None:
        """Refuse to file a result under the key of inputs that have since changed."""
        for path, (stamp, content) in self.sources.items():
            if signature(path) != stamp and content_digest(path) != content:
                raise InputError(path, "changed while the run was under way. Run again")

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        """Results in order, from one process per thread."""
        return in_processes(function, list(items), self.threads)

    def meanwhile(
        self, function: Callable[[], Result]
    ) -> AbstractContextManager[Callable[[], Result]]:
        """Gives a function for the result after the block. A second thread starts on it at once."""
        return meanwhile(function, self.threads)


def _keep_freed_memory() -> None:
    """Have glibc reuse an epoch's matrices, where it would hand them back and fault them in anew."""
    if sys.platform == "linux":
        import ctypes

        trim_threshold, mmap_threshold = -1, -3
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(mmap_threshold, 1 << 25)
            mallopt(trim_threshold, 1 << 28)


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file that is never modified a second name, without a copy where that is possible."""
    with atomic_path(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)


def load_job(name: str, results: Path = _HERE) -> Job:
    """A job as it was planned. A job's working folder is the results folder."""
    return Job(**from_json((results / STATE / "jobs" / f"{name}.json").read_text(encoding="utf-8")))


def load_script(rule: str) -> Callable[[Job], None]:
    """The `main` of a rule's script. As a module, so that worker processes find its functions."""
    if (folder := str(script(rule).parent)) not in sys.path:
        sys.path.insert(0, folder)
    return import_module(rule).main


def run_job(name: str, threads: int) -> bool:
    """Run the `main` of a job's script, turning any failure into one message. True if it is done."""
    die_with_parent()
    _keep_freed_memory()
    # The imports' objects live to the end, so the collector need not go through them.
    gc.disable()
    job, done = replace(load_job(name), threads=threads), True
    try:
        work = load_script(job.rule)
        gc.freeze()
        gc.enable()
        job.perform(work)
    except Exception as error:
        message, done = _message(job, error), False
        with suppress(OSError):
            write_text(job.record("errors"), json.dumps(message))
        print(message, file=sys.stderr)
    sys.stdout.flush()
    sys.stderr.flush()
    return done


def record_death(name: str, number: int) -> None:
    """Leave the message for a job that a signal has ended, as the kernel's does when memory is out."""
    crash = f"crashed ({signal.strsignal(number)}). Please report it with its log"
    cause = _KILLED if number in (signal.SIGKILL, signal.SIGTERM) else crash
    write_text(STATE / "errors" / f"{name}.json", json.dumps(f"job {name} {cause}"))


def _message(job: Job, error: Exception) -> str:
    if isinstance(error, TrfError) and os.strerror(errno.ENOSPC) not in str(error):
        return str(error)
    what = f"job {job.name}"
    if isinstance(error, MemoryError | BrokenProcessPool):
        return f"{what} {_KILLED}"
    traceback.print_exception(error)
    if isinstance(error, OSError | TrfError) or "errno = " in str(error):
        code = getattr(error, "errno", None)
        if code in (errno.ENOSPC, errno.EDQUOT) or os.strerror(errno.ENOSPC) in str(error):
            return f"{what} stopped, for the disk is full. Make room and run again"
        cause = os.strerror(code) if code else str(error)
        return f"{what} could not read or write a file: {cause}. Put that right and run again"
    return f"{what} met a fault in trfcore ({error!r}). Please report it with its log"
