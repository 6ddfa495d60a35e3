"""The network of a study: a real or a random one, with stations added and removed."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError, TrfError
from trfcore.formats.frames import read_frame_table
from trfcore.geodesy.ellipsoid import from_local, to_cartesian
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.frame import POSITION, VELOCITY
from trfcore.simulate.network import (
    MONUMENTS,
    SITE_SPREAD,
    Network,
    Sites,
    random_network,
    station_code,
)
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import ADDITION, Scenario
from trfcore.simulate.schedule import reference_epoch
from trfcore.techniques import KINDS, LETTERS

#: Stations of one site number that lie further apart (m) are not surveyed together.
_SURVEY_REACH = 2000.0
_FIRST_NEW_SITE, _FEWEST = 90_001, 4
_COLUMNS = ["technique", "code", "domes", *POSITION, *VELOCITY]


def planned_network(scenario: Scenario) -> Network:
    """The stations that the scenario asks for."""
    if not scenario.network and not scenario.add and not scenario.remove:
        return random_network(scenario)
    if scenario.network:
        table = real_stations(scenario.network)
        years = (reference_epoch(scenario) - table["epoch"].to_numpy()) / DAYS_PER_YEAR
        table[POSITION] += years[:, None] * table[VELOCITY].to_numpy()
        table = _with_sites(table.loc[table["technique"].isin(scenario.techniques), _COLUMNS])
    else:
        network = random_network(scenario)
        table = pd.DataFrame({name: getattr(network, name) for name in _COLUMNS[:3]})
        table[POSITION], table[VELOCITY] = network.positions, network.sites.velocities[network.site]
    table = _without(table, [name.upper() for name in scenario.remove])
    if scenario.most_stations:
        table = _thinned(table, scenario.most_stations)
    for addition in scenario.add:
        table = _with_addition(table, addition, scenario.seed)
    return _network(table, scenario.techniques)


def real_stations(files: Sequence[str]) -> pd.DataFrame:
    """The last segment with a velocity of each station in the frames."""
    tables = []
    for entry in files:
        kind, _, path = entry.partition("=")
        kind, path = (kind.lower(), path) if kind.lower() in LETTERS else ("", entry)
        table = read_frame_table(Path(path)).dropna(subset=VELOCITY)
        table["technique"] = table["letter"].map(KINDS).fillna(kind)
        if table.empty or (table["technique"] == "").any():
            cause = f"does not name every station's technique. Write, for one: slr={path}"
            raise InputError(path, cause if len(table) else "has no station with a velocity")
        tables.append(table[table["technique"] == kind] if kind else table)
    joined = pd.concat(tables).sort_values("start", kind="stable")
    joined = joined.drop_duplicates(["technique", "code"], keep="last")
    return joined.sort_values(["technique", "code"], ignore_index=True)


def _new_site(table: pd.DataFrame) -> str:
    taken = set(table["domes"].str[:5])
    return next(number for number in map(str, count(_FIRST_NEW_SITE)) if number not in taken)


def _with_sites(table: pd.DataFrame) -> pd.DataFrame:
    """A site number of its own for what has none or is far from its site, and no DOMES number twice."""
    table = table[(table["domes"] == "") | ~table.duplicated("domes")].reset_index(drop=True)
    positions, homes = table[POSITION].to_numpy(), dict[str, list[int]]()
    for i, domes in enumerate(table["domes"].tolist()):
        others = homes.setdefault(domes[:5], [])
        near = [j for j in others if np.linalg.norm(positions[i] - positions[j]) < _SURVEY_REACH]
        if domes and (near or not others):
            table.loc[i, "domes"] = (table["domes"][near[0]] if near else domes)[:5] + domes[5:]
        else:
            table.loc[i, "domes"] = _new_site(table) + (
                domes[5:] or MONUMENTS[table["technique"][i]]
            )
        if not near:
            others.append(i)
    return table


def _without(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    sites = table["domes"].str[:5]
    if unknown := sorted(set(names) - {*table["code"], *sites}):
        raise TrfError(f"the network has no station or site {', '.join(unknown)} to remove")
    return table[~table["code"].isin(names) & ~sites.isin(names)].reset_index(drop=True)


def _thinned(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Each technique takes the sites of those before it, then other co-locations, then the rest."""
    sites, kept = table["domes"].str[:5], list[int]()
    shared = table.groupby(sites)["technique"].transform("nunique") > 1
    for rows in sorted(table.groupby("technique").indices.values(), key=len):
        rank = 1.0 + shared[rows].to_numpy() + 2 * sites[rows].isin(sites[kept]).to_numpy()
        positions, distances = table[POSITION].to_numpy()[rows], np.full(len(rows), 2e7)
        for _ in range(min(most, len(rows))):
            best = int(np.argmax(np.where(distances > 1e5, 1e8 * rank, 0) + distances))
            kept.append(rows[best])
            distances = np.minimum(distances, np.linalg.norm(positions - positions[best], axis=1))
            distances[best] = -1
    return table.loc[sorted(kept)].reset_index(drop=True)


def _with_addition(table: pd.DataFrame, addition: str, seed: int) -> pd.DataFrame:
    """A new site moves with the station nearest to it."""
    ((techniques, longitude, latitude, beside),) = ADDITION.findall(addition)
    positions = table[POSITION].to_numpy()
    if beside:
        if not (named := table["code"] == beside.upper()).any():
            raise TrfError(f"the network has no station {beside} to add {techniques} beside")
        place, site = positions[named.argmax()], table["domes"][named.argmax()][:5]
    else:
        place = to_cartesian(
            np.radians(float(longitude)), np.radians(float(latitude)), np.array(100.0)
        )
        site = _new_site(table)
    velocity = table[VELOCITY].to_numpy()[np.linalg.norm(positions - place, axis=1).argmin()]
    for technique in techniques.lower().split("+"):
        codes = (station_code(technique, number) for number in range(499, -1, -1))
        numbers = (f"{site}S{number}" for number in count(901))
        offset = stream(seed, "added", addition, technique).normal(0, SITE_SPREAD, (1, 3))
        table.loc[len(table)] = [
            technique,
            next(code for code in codes if code not in set(table["code"])),
            next(number for number in numbers if number not in set(table["domes"])),
            *place + from_local(place[None], offset)[0],
            *velocity,
        ]
    return table


def _network(table: pd.DataFrame, techniques: Sequence[str]) -> Network:
    """A site's stations all take the velocity of its first."""
    for technique in techniques:
        if (stations := (table["technique"] == technique).sum()) < _FEWEST:
            raise TrfError(
                f"the network has {stations} {technique} station(s), and needs {_FEWEST}. "
                "Add some, or leave the technique out"
            )
    table = pd.concat(
        [table[table["technique"] == name].sort_values("code") for name in techniques]
    )
    numbers, first, site = np.unique(
        table["domes"].str[:5].to_numpy(str), return_index=True, return_inverse=True
    )
    positions = table[POSITION].to_numpy(float)
    sites = Sites(numbers, positions[first], table[VELOCITY].to_numpy(float)[first])
    technique_of, codes, domes = (table[name].to_numpy(str) for name in _COLUMNS[:3])
    return Network(sites, technique_of, codes, domes, site, positions)
