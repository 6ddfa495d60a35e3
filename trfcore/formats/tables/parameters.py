"""Tables of the values at which further parameters are fixed."""

from pathlib import Path

import numpy as np

from trfcore.formats.sinex.names import Name
from trfcore.formats.tables.sheet import Sheet
from trfcore.normals.parameter_types import declaration

_COLUMNS = {
    "type": ("parameter",),
    "code": ("svn", "satellite", "source", "station"),
    "point": ("pt",),
    "value": (),
    "unit": (),
}


def read_parameter_values(path: Path) -> dict[Name, float]:
    """Each value in its type's own unit. A run's `parameters.csv` is such a table.

    An empty `point` stands for every point code, and an empty `unit` for SINEX's.
    """
    sheet = Sheet.read(path, _COLUMNS, ["type", "value"], unused=("start", "end", "sigma"))
    kinds = [declaration(name.upper()) for name in sheet.texts("type")]
    sheet.refuse(
        np.array([kind.group != "further" or not kind.lasting for kind in kinds]),
        "type",
        "is no type that has one value through a series",
    )
    units = zip(kinds, sheet.texts("unit"), strict=True)
    sizes = np.array(
        [kind.size_of(unit.lower() or kind.sinex_unit or kind.unit) for kind, unit in units]
    )
    sheet.refuse(np.isnan(sizes), "unit", "is no unit of this type")
    codes, points = (
        [text.upper().strip("-") for text in sheet.texts(c)] for c in ("code", "point")
    )
    names = list(zip([kind.name for kind in kinds], codes, points, strict=True))
    values = sizes * sheet.numbers("value")
    found = dict(zip(reversed(names), reversed(values.tolist()), strict=True))
    sheet.refuse(
        values != [found[name] for name in names], "value", "differs from that of an earlier row"
    )
    return found
