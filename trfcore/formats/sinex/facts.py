"""What `trf info` says of a SINEX document."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from trfcore.formats.sinex.document import Sinex
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.parameter_types import declaration
from trfcore.techniques import KINDS

_CODES = {"0": "fixed or tight", "1": "significant", "2": "unconstrained"}
_NOT_ESTIMATED = {"fix": "fixed", "eliminate": "eliminated"}


def _matrices(sinex: Sinex) -> list[str]:
    matrices = {
        "estimate": sinex.estimate_matrix,
        "a priori": sinex.apriori_matrix,
        "normal equation": sinex.normal_matrix,
    }
    return [
        f"{name} ({'CORR' if matrix.from_correlations else matrix.kind})"
        for name, matrix in matrices.items()
        if matrix
    ]


def _constrained_rows(sinex: Sinex) -> tuple[int, str]:
    """How many parameters have a reported constraint, and what reports it."""
    if sinex.apriori_matrix is not None:
        diagonal = sinex.apriori_matrix.values.diagonal()
        return int(np.count_nonzero(diagonal)), "SOLUTION/MATRIX_APRIORI"
    sigmas = sinex.apriori_sigma
    return 0 if sigmas is None else int(np.count_nonzero(sigmas)), "the a priori sigmas"


def _constraints(sinex: Sinex) -> list[str]:
    """What the codes claim, and what the blocks report."""
    code, counts = sinex.header.constraint, Counter(sinex.parameters["constraint"])
    header = f"code {code} ({_CODES.get(code, 'undefined')})" if code else "no code"
    rows = ", ".join(f"{count} with code {each or '-'}" for each, count in sorted(counts.items()))
    count, block = _constrained_rows(sinex)
    reported = f"reported for {count} parameters by {block}" if count else "none is reported"
    return [f"header: {header}", f"parameters: {rows}", reported]


def _technique(sinex: Sinex) -> str:
    """The header's letter or, where that names none or several, the one that all sites have."""
    letters = set(sinex.sites["letter"]) - {""}
    if sinex.header.letter not in KINDS and len(letters) == 1:
        return letters.pop()
    return sinex.header.letter


def _unused_types(sinex: Sinex) -> list[str]:
    """What a run with the default config does not estimate, by treatment."""
    known = KINDS.get(_technique(sinex))
    constrained = sinex.normal_matrix is None and not (
        sinex.estimate_matrix and _constrained_rows(sinex)[0]
    )
    types = defaultdict(list)
    for name in sinex.parameters["type"].unique():
        kind = declaration(name)
        if kind.group == "position":
            continue
        for_all = {each: kind.treatment(each, constrained) for each in KINDS.values()}
        treatments = {known: for_all[known]} if known else for_all
        for treatment, words in _NOT_ESTIMATED.items():
            where = [each for each, chosen in treatments.items() if chosen == treatment]
            if where:
                only = f" in {', '.join(where)}" if len(where) < len(treatments) else ""
                types[f"{words} by default{only}"].append(name)
    return [f"{', '.join(names)}: {words}" for words, names in types.items()]


def _unused(sinex: Sinex) -> list[str]:
    """What has no part in a run."""
    if "STAX" not in set(sinex.parameters["type"]):
        return ["it has no station positions, and so adds nothing to a frame"]
    unused = _unused_types(sinex)
    if sinex.normal_matrix is not None and sinex.estimate is not None:
        unused.append("the estimates and any constraints: by default the normal equation is used")
    elif sinex.apriori_matrix is not None and np.any(sinex.apriori_sigma):
        unused.append("the a priori sigmas: SOLUTION/MATRIX_APRIORI is used")
    return unused


def document_facts(sinex: Sinex, is_model: bool = False) -> dict[str, Any]:
    """Counts, span, matrices and blocks; and, unless it `is_model`, how a run would take it.

    Where the header has no span or technique, they are those of SOLUTION/EPOCHS and SITE/ID.
    """
    header, types = sinex.header, sinex.parameters["type"]
    span = [header.start, header.end]
    if all(map(math.isnan, span)):
        span = [sinex.spans["start"].min(), sinex.spans["end"].max()]
    start, end = to_iso(span).tolist()
    facts = {
        "parameters": len(types),
        "stations": sinex.parameters["code"][types == "STAX"].nunique(),
        "segments": int((types == "STAX").sum()),
        "listed_sites": len(sinex.sites),
        "types": {name: int(count) for name, count in types.value_counts(sort=False).items()},
        "agency": header.agency,
        "technique": header.letter or _technique(sinex),
        "start": start,
        "end": end,
        "matrices": _matrices(sinex),
    }
    if "VARIANCE FACTOR" in sinex.statistics:
        facts["variance_factor"] = sinex.statistics["VARIANCE FACTOR"]
    if len(types) and not is_model:
        facts |= {"constraints": _constraints(sinex), "unused": _unused(sinex)}
    blocks = [*sinex.site_blocks, *sinex.other_blocks]
    return facts | {"other_blocks": blocks, "notes": list(sinex.notes)}
