"""The public Python interface: single files, outside any campaign. See `docs/python.md`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.errors import InputError, TrfError
from trfcore.formats import itrf, models, series, ssc
from trfcore.formats.frames import frame_table, read_frame_document
from trfcore.formats.positions.reading import read_station_series
from trfcore.formats.recognition import identify
from trfcore.formats.sinex import conversion
from trfcore.formats.sinex.blocks import COMMENTS, STATISTICS
from trfcore.formats.sinex.completion import completed
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.writer import write_sinex
from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy.epochs import to_iso
from trfcore.stages.ingestion import constraints, documents, scale

_TIMES = ("epoch", "start", "end", "event")


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """MJD as timestamps; an open end is NaT."""
    return table.assign(
        **{name: to_iso(table[name]).astype("datetime64[s]") for name in _TIMES if name in table}
    )


class Solution:
    """A solution, a normal equation or a frame, as `read` gives it. Its methods leave it as it is."""

    def __init__(self, document: Sinex) -> None:
        self._document = document

    def __repr__(self) -> str:
        return (
            f"<Solution of {len(self._document.parameters)} parameters from {self._document.path}>"
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """One row per parameter, in the order of the matrices and in the file's units."""
        sinex, names = self._document, ["type", "code", "point", "soln", "epoch", "unit"]
        values = {name: getattr(sinex, name) for name in ("estimate", "sigma", "apriori")}
        return _with_dates(
            sinex.parameters[names].assign(
                **{name: np.nan if v is None else v for name, v in values.items()}
            )
        )

    @property
    def stations(self) -> pd.DataFrame:
        """One row per segment: names, span, epoch, position, velocity and sigmas, in metres and years."""
        return _with_dates(frame_table(self._document))

    @property
    def notes(self) -> list[str]:
        """What had to be assumed or passed over, and what was done."""
        return list(self._document.notes)

    def covariance(self) -> Floats:
        """The estimates' covariance matrix."""
        return constraints.estimate_covariance(self._document).copy()

    def normal_equation(self) -> tuple[Floats, Floats]:
        """N and u of N (x - apriori) = u, scaled so that N is an inverse covariance."""
        sinex = self._document
        if sinex.normal_matrix is None or sinex.normal_vector is None:
            raise InputError(sinex.path, "has no normal equation; `unconstrain()` makes one")
        factor = scale.weight_factor(sinex, True, [])
        return sinex.normal_matrix.values / factor, sinex.normal_vector / factor

    def select(self, codes: Iterable[str]) -> "Solution":
        """Only these stations, with unchanged estimates and covariance. EOP and the like stay."""
        wanted = [codes] if isinstance(codes, str) else codes
        return _derived(
            documents.select_stations(self._document, {code.upper() for code in wanted})
        )

    def unconstrain(self, technique: str | None = None) -> "Solution":
        """The free normal equation. `technique` is needed only if the header does not give it."""
        return _derived(documents.unconstrain(self._document, technique))

    def write(self, path: str | PathLike[str]) -> list[str]:
        """Write .snx, .snx.gz, .ssc, .csv or .h5, by the name. Returns what the format left out."""
        path, sinex = Path(path), self._document
        name = path.name.lower()
        if name.endswith((".snx", ".snx.gz")):
            write_sinex(path, completed(sinex))
            return []
        if name.endswith(".h5"):
            conversion.write_store(path, sinex)
            return []
        if not name.endswith((".ssc", ".csv")):
            raise TrfError(f"{path}: the name must end in .snx, .snx.gz, .ssc, .csv or .h5")
        lost, types = left_out_of_tables(sinex), set(sinex.parameters["type"])
        if name.endswith(".csv") and ("STAX" not in types or sinex.estimate is None):
            write_csv(path, self.parameters)
            return lost
        if name.endswith(".ssc"):
            ssc.write_ssc(path, frame_table(sinex), Path(sinex.path).name)
            lost.append("point codes, and digits below 0.1 mm and 0.01 mm/yr")
        else:
            write_csv(
                path, self.stations.rename(columns={"start": "data_start", "end": "data_end"})
            )
        lost += ["the a priori values"] * (sinex.apriori is not None)
        others = sorted(types - set(conversion.STATE_TYPES))
        return lost + ([f"the parameters {', '.join(others)}"] if others else [])


def left_out_of_tables(sinex: Sinex) -> list[str]:
    """The parts of a document that neither a CSV nor an SSC table has a place for."""
    matrices = (sinex.estimate_matrix, sinex.apriori_matrix, sinex.normal_matrix)
    described = {COMMENTS: sinex.comments, STATISTICS: sinex.statistics}
    blocks = described | sinex.site_blocks | sinex.other_blocks
    titles = ", ".join(title for title, rows in blocks.items() if rows)
    return ["the matrices"] * any(matrices) + [f"the blocks {titles}"] * bool(titles)


def _derived(sinex: Sinex) -> Solution:
    """A changed solution is a new product, whose time of creation is when it is written."""
    return Solution(replace(sinex, header=replace(sinex.header, created=np.nan)))


def read(path: str | PathLike[str]) -> Solution:
    """Read SINEX, an SSC table, a `frame.csv`, or an HDF5 file that `Solution.write` made."""
    return Solution(read_document(Path(path)))


def read_document(path: Path) -> Sinex:
    """What `read` reads, as a SINEX document."""
    kind = identify(path)
    if kind in ("SSC table", "frame table"):
        return read_frame_document(path)
    if kind in TABLE_READERS:
        raise InputError(path, f"is a {kind}, not a solution; `read_table` reads it")
    return conversion.read_store(path) if kind == "HDF5" else read_sinex(path)


TABLE_READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    "postseismic table": models.read_postseismic,
    "DOMES catalogue": itrf.read_catalogue,
    "EOP series": series.read_c04,
    "station series": read_station_series,
}


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """Read discontinuities, post-seismic models, the DOMES catalogue, a station's series or C04."""
    path = Path(path)
    if (kind := identify(path)) in TABLE_READERS:
        return _with_dates(TABLE_READERS[kind](path))
    if (reader := models.model_reader(read_document(path))) is None:
        raise InputError(path, "is a solution or a frame; `read` reads it")
    return _with_dates(reader(path))
