"""Sets of stations, small enough to keep one for each file of a large archive."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, pairwise
from operator import xor
from typing import NamedTuple

from trfcore.formats.sinex.scan import Station


class Network(NamedTuple):
    """The stations of a register whose bits are set."""

    bits: int = 0
    register: Sequence[Station] = ()

    def stations(self) -> list[Station]:
        """Their code, point code and DOMES number."""
        return list(compress(self.register, map("1".__eq__, reversed(f"{self.bits:b}"))))


def union(networks: Iterable[Network]) -> Network:
    """All stations of networks that share a register."""
    bits, register = Network()
    for network in networks:
        bits, register = bits | network.bits, network.register or register
    return Network(bits, register)


def lasting(sightings: Iterable[tuple[float, Network]], days: float) -> Network:
    """The stations that are in two networks whose epochs are so many days apart, or more."""
    seen = sorted(sightings, key=lambda each: each[0])
    found = earlier = count = 0
    for epoch, network in seen:
        while count < len(seen) and seen[count][0] <= epoch - days:
            earlier, count = earlier | seen[count][1].bits, count + 1
        found |= earlier & network.bits
    return Network(found, union(network for _, network in seen).register)


class Register:
    """Numbers the stations in the order in which they are met."""

    def __init__(self, stations: Iterable[Sequence[str]] = ()) -> None:
        self.stations = [Station(*each) for each in stations]
        self._numbers = {station: number for number, station in enumerate(self.stations)}

    def network(self, stations: Iterable[Station]) -> Network:
        """The set of some stations."""
        bits = 0
        for station in stations:
            if (number := self._numbers.setdefault(station, len(self.stations))) == len(
                self.stations
            ):
                self.stations.append(station)
            bits |= 1 << number
        return Network(bits, self.stations)

    def pack(self, networks: Iterable[Network]) -> str:
        """As text. Neighbouring files share most stations, so only the changes are kept."""
        packer, width = zlib.compressobj(1), len(self.stations) // 8 + 1
        changes = (a ^ b for a, b in pairwise([0, *(each.bits for each in networks)]))
        data = b"".join(packer.compress(each.to_bytes(width)) for each in changes) + packer.flush()
        return base64.b64encode(data).decode()

    def unpack(self, text: str) -> list[Network]:
        """The reverse of `pack`."""
        data, width = zlib.decompress(base64.b64decode(text)), len(self.stations) // 8 + 1
        changes = (int.from_bytes(data[i : i + width]) for i in range(0, len(data), width))
        return [Network(bits, self.stations) for bits in accumulate(changes, xor)]
