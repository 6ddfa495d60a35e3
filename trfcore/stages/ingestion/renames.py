"""Giving stations the names that the config asks for, before anything is made of a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex

if TYPE_CHECKING:
    from trfcore.config import Rename


def rename_stations(sinex: Sinex, rules: Sequence["Rename"]) -> Sinex:
    """Apply to each code the first rule that fits it."""
    positions = sinex.parameters[sinex.parameters["type"] == "STAX"]
    epochs = dict(zip(positions["code"], positions["epoch"], strict=True))
    numbers = dict(zip(sinex.sites["code"], sinex.sites["domes"], strict=True))
    chosen: dict[str, Rename] = {}
    for rule in rules:
        code = rule.code
        if rule.holds_at(epochs.get(code, np.nan)) and rule.names(code, numbers.get(code)):
            chosen.setdefault(code, rule)
    if not chosen:
        return sinex

    codes = {code: rule.to for code, rule in chosen.items() if rule.to}
    after = [codes.get(code, code) for code in epochs]
    for code in codes.values():
        if after.count(code) > 1:
            raise InputError(
                sinex.path, f"would have two stations called {code} after identity.renames"
            )
    domes = {code: rule.to_domes for code, rule in chosen.items() if rule.to_domes}
    sites = sinex.sites.assign(
        domes=list(map(domes.get, sinex.sites["code"], sinex.sites["domes"]))
    )
    said = [
        f"{code} is renamed {' '.join(filter(None, (rule.to, rule.to_domes)))}"
        for code, rule in chosen.items()
    ]
    return replace(
        sinex,
        sites=sites.replace({"code": codes}),
        spans=sinex.spans.replace({"code": codes}),
        parameters=sinex.parameters.replace({"code": codes}),
        site_blocks={
            block: tuple(
                f" {codes[line[1:5]]:<4}{line[5:]}" if line[1:5] in codes else line
                for line in lines
            )
            for block, lines in sinex.site_blocks.items()
        },
        notes=(*sinex.notes, *said),
    )
