"""National deformation models in the OGC's format, which PROJ evaluates, offline.

A model gives the displacement d(x, t) of a point whose datum coordinates are x. Forward, the point
is at x + d(x, t) in the model's target frame at the epoch t.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from trfcore.arrays import Floats
from trfcore.errors import InputError, TrfError
from trfcore.geodesy.epochs import from_datetime, to_decimal_year, to_iso
from trfcore.normals.states import States

#: The inverse is iterated until the forward step misses by less than this (m).
_TOLERANCE, _MOST_STEPS = 1e-7, 30


@dataclass(frozen=True)
class DeformationModel:
    """A master file, whose grids have all been found."""

    path: Path
    #: Its content, with the grids' absolute paths.
    master: dict[str, Any]
    #: The names of the datum, and of the frame in which its points move.
    source: str
    target: str
    #: Where (west, south, east, north, in degrees) and when (MJD) it holds.
    box: tuple[float, ...]
    span: tuple[float, ...]
    notes: tuple[str, ...]

    def __str__(self) -> str:
        version = self.master.get("version") or "not stated"
        return f"{self.master.get('name') or self.path.name}, version {version}"

    @classmethod
    def read(cls, path: Path) -> "DeformationModel":
        """Read the JSON file. Its grids lie beside it, and are never downloaded."""
        try:
            master = json.loads(path.read_bytes())
            grids = [each["spatial_model"] for each in master["components"]]
            for grid in grids:
                grid["filename"] = str(path.absolute().parent / grid["filename"])
            source, target = (CRS(master[f"{end}_crs"]).name for end in ("source", "target"))
            west, south, east, north = map(float, master["extent"]["parameters"]["bbox"])
            times = [
                datetime.fromisoformat(master["time_extent"][end]) for end in ("first", "last")
            ]
        except json.JSONDecodeError as error:
            raise InputError(path, f"is not JSON: {error.msg}", error.lineno) from None
        except (KeyError, TypeError, ValueError, ProjError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(path, f"is no deformation model's master file: {cause}") from None
        span, notes = tuple(map(from_datetime, times)), _check_grids(path, grids)
        return cls(path, master, source, target, (west, south, east, north), span, notes)

    def forward(self, positions: Floats, epochs: Floats) -> Floats:
        """x + d(x, t) for geocentric x (n, 3) in metres at MJD t (n,); NaN outside the model."""
        with self._pipeline(epochs) as pipeline:
            return _moved(pipeline, positions, epochs)

    def inverse(self, positions: Floats, epochs: Floats) -> Floats:
        """The x that `forward` takes to the positions; NaN where there is none.

        PROJ's own inverse stops within a millimetre in height, so the forward step is iterated.
        """
        found = positions.copy()
        with self._pipeline(epochs) as pipeline:
            for _ in range(_MOST_STEPS):
                miss = _moved(pipeline, found, epochs) - positions
                found -= miss
                if not (unsettled := np.abs(miss).max(axis=1) > _TOLERANCE).any():
                    break
        found[unsettled] = np.nan
        return found

    @contextmanager
    def _pipeline(self, epochs: Floats) -> Iterator[Transformer]:
        first, last = self.span
        if len(beyond := epochs[(epochs < first) | (epochs > last)]):
            cause = f"holds from {to_iso(first)} to {to_iso(last)}, and not at {to_iso(beyond[0])}"
            raise InputError(self.path, cause)
        # PROJ looks for a grid's bare name along its own search path, and not beside the model.
        with TemporaryDirectory() as folder:
            (copy := Path(folder) / "model.json").write_text(json.dumps(self.master))
            try:
                ellipsoid: Any = CRS(self.master["source_crs"]).ellipsoid
                axes = f"+a={ellipsoid.semi_major_metre!r} +b={ellipsoid.semi_minor_metre!r}"
                pipeline = Transformer.from_pipeline(
                    f"+proj=pipeline {axes} +step +inv +proj=cart "
                    f'+step +proj=defmodel +model="{copy}" +step +proj=cart'
                )
            except ProjError:
                cause = (
                    "is refused by PROJ: a key that the format needs is absent or has a wrong value"
                )
                raise InputError(self.path, cause) from None
            yield pipeline


def _moved(pipeline: Transformer, positions: Floats, epochs: Floats) -> Floats:
    years = [to_decimal_year(epoch) for epoch in epochs]
    x, y, z = positions.T.tolist()
    moved = np.column_stack(pipeline.transform(x, y, z, years)[:3])
    return np.where(np.isfinite(moved), moved, np.nan)


def _check_grids(path: Path, grids: list[dict[str, Any]]) -> tuple[str, ...]:
    """PROJ would give no position and no reason for want of a grid, and tests no checksum."""
    sums = {Path(grid["filename"]): str(grid.get("md5_checksum") or "").lower() for grid in grids}
    if missing := [each.name for each in sums if not each.is_file()]:
        raise InputError(path, f"needs grids that are not beside it: {', '.join(missing)}")
    differing = []
    for grid, stated in sums.items():
        data = grid.read_bytes()
        if not data.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
            raise InputError(grid, f"is no GeoTIFF grid, which {path.name} needs. Fetch it again")
        if stated not in ("", hashlib.md5(data, usedforsecurity=False).hexdigest()):
            differing.append(grid.name)
    return tuple(
        f"{name} does not have the checksum in {path.name}: it is damaged, or another version"
        for name in differing
    )


def deform(states: States, model: DeformationModel, inverse: bool) -> tuple[States, list[str]]:
    """Each position through the model at its epoch, and notes. Points outside it are left out.

    The results hold at that epoch alone, so they have no velocity. The covariance is unchanged.
    """
    positions = (model.inverse if inverse else model.forward)(states.positions, states.epochs)
    inside, notes = np.isfinite(positions).all(axis=1), list(model.notes)
    if not inside.all():
        codes = ", ".join(states.table["code"][~inside].unique())
        extent = "longitude {0:g} to {2:g}, latitude {1:g} to {3:g}".format(*model.box)
        said = (
            f"outside the extent of {model} ({extent}), or where its grids have no value: {codes}"
        )
        if not inside.any():
            raise TrfError("; ".join([f"every station of {states.name} is {said}", *notes]))
        notes.append(f"left out, as {said}")
    values = np.hstack([positions, np.full_like(positions, np.nan)])
    return states.with_values(values).take(inside), notes
