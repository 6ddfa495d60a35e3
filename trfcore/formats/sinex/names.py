"""The names of a file's parameters, as they hold beyond that file."""

from collections.abc import Mapping, Sequence

from trfcore.normals.parameter_types import TYPES, declaration

#: Type, code and point code.
Name = tuple[str, str, str]
#: For each block that names codes, the name of each.
Listed = Mapping[str, Mapping[str, str]]


def naming_blocks() -> set[str]:
    """The titles of the blocks that give codes a lasting name."""
    return {each.named_in for each in TYPES.values()} - {""}


def names_in_blocks(blocks: Mapping[str, Sequence[str]]) -> Listed:
    """From blocks whose lines have a code, and then its name."""
    return {
        title: {
            words[0].upper(): words[1].upper()
            for words in map(str.split, blocks.get(title, ()))
            if len(words) > 1 and words[1].strip("-")
        }
        for title in naming_blocks()
    }


def lasting_name(type: str, code: str, point: str, listed: Listed) -> Name:
    """Aliases and fillers resolved. A bare number that no block names gives an empty code.

    >>> lasting_name("UT1", "----", "-", {})
    ('UT', '', '')
    >>> lasting_name("RS_RA", "0001", "A", {"SOURCE/ID": {"0001": "0003-066"}})
    ('RS_RA', '0003-066', '')
    """
    kind = declaration(type)
    if kind.group == "position":
        return kind.name, code, point
    if kind.named_in:
        return kind.name, listed[kind.named_in].get(code, "" if code.isdecimal() else code), ""
    if kind.group == "eop" or not code.strip("-"):
        return kind.name, "", ""
    return kind.name, code, point.strip("-")
