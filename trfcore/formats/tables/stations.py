"""Lists of stations."""

import re
from pathlib import Path

from trfcore.errors import InputError
from trfcore.formats.sinex.fields import FieldError
from trfcore.formats.tables.sheet import Sheet, clean_lines, is_comment, parse_code

CODE_NAMES = ("station", "stations", "codes", "station_code", "site_code")


def bare_codes(path: Path) -> list[tuple[str, int]]:
    """The codes of a list without a header, each with its line. The first line may be a title."""
    numbered = [
        (i, line.partition("#")[0])
        for i, line in enumerate(clean_lines(path), 1)
        if not is_comment(line)
    ]
    codes = []
    for number, line in numbered:
        words = re.findall(r"[^\s,;|\"']+", line)
        try:
            codes += [(code, number) for code in [parse_code(word) for word in words]]
        except FieldError as error:
            titled = len(words) > 1 and any(
                word.rstrip(":").isalpha() and word != word.upper() and len(word) > 4
                for word in words
            )
            if number != numbered[0][0] or not titled:
                raise InputError(path, f"{error}. Put # before a remark", number) from None
    return codes


def read_station_list(path: Path) -> list[str]:
    """Codes, any number to a line, or a table with a `code` column."""
    sheet = Sheet.find(path, {"code": CODE_NAMES, "domes": (), "point": ()}, ["code"], strict=False)
    codes = (
        [code for code, _ in bare_codes(path)] if sheet is None else sheet.codes("code").tolist()
    )
    if not codes:
        raise InputError(path, "lists no station")
    return codes
