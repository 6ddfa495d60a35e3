"""Lists of stations."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from trfcore.errors import InputError
from trfcore.formats.notes import note
from trfcore.formats.sinex.fields import FieldError
from trfcore.formats.tables.headers import CODE_NAMES, TITLE, Columns, find_header, words_of
from trfcore.formats.tables.lines import is_comment, read_rows
from trfcore.formats.tables.sheet import Sheet, note_title, parse_code

_WORD = re.compile(r"[^\s,;|\"']+")
_BULLET = re.compile(r"^\s*([-*\u2022]|\d{1,3}[.)])\s+")
_CODE = re.compile(r"[A-Z\d]{4}(\d\d[A-Z]{3})?")
#: Words that start a title, though they look like codes.
_NO_CODES = ("CORE", "GNSS", "VLBI", "ILRS", "ITRF", "ETRF", "IERS", "LIST", "SITE")
#: Codes in capitals, then a remark: it starts with lower case, a bracket, a dash or a DOMES number.
_REMARKED = re.compile(
    r"""((?:[\s,;|"']*[A-Z\d]{4}(?:\d\d[A-Z]{3})?\b)+)[\s,;|"':]+"""
    r"((?:[(\[]|- |[A-Z]?[^\W\dA-Z]|\d{5}[MS]\d{3}).*)"
)
_YEAR = re.compile(r"\b(19|20)\d\d\b|\d[-/.:]\d")


def _codes(text: str) -> list[str]:
    return [parse_code(word) for word in _WORD.findall(text)]


def _is_codes(text: str) -> bool:
    """Whether every word is a code. Short words in lower case are prose."""
    try:
        _codes(text)
    except FieldError:
        return False
    words = _WORD.findall(text)
    return len(words) == 1 or not any(re.fullmatch("[A-Za-z]?[a-z]{1,2}", word) for word in words)


def _is_title(text: str, at_top: bool) -> bool:
    """Whether a line is the list's title, or that of a part of it."""
    first, *others = _WORD.findall(text) or [""]
    if (_is_codes(text) and text == text.upper()) or (
        _CODE.fullmatch(first) and first not in _NO_CODES
    ):
        return False
    if text.rstrip().endswith(":") or TITLE.search(text) or (at_top and first.upper() in _NO_CODES):
        return True
    is_prose = bool(others) and text != text.upper() and not _is_codes(text)
    return at_top and is_prose and not re.fullmatch(r"[a-z\d]{4}", first)


def _without_ornament(row: str) -> str:
    """A row less its comment, and a bullet or a label such as `Europe:` before its codes."""
    text = _BULLET.sub("", row.partition("#")[0]).strip()
    label, _, rest = text.partition(":")
    if _CODE.fullmatch(label) and label not in _NO_CODES:
        return f"{label} {rest}".strip()
    is_labelled = bool(TITLE.search(label)) or label.isalpha()
    return rest if is_labelled and rest and rest == rest.upper() and _is_codes(rest) else text


def _bare_codes(path: Path, rows: Sequence[tuple[int, str]], dated: bool) -> list[tuple[str, int]]:
    codes: list[tuple[str, int]] = []
    for number, row in rows:
        text = _without_ornament(row)
        is_heading = not codes and "_".join(words_of(text)) in ("code", *CODE_NAMES)
        if is_comment(row) or is_heading:
            continue
        if _is_title(text, not codes):
            note_title(path, text, number)
            continue
        if not _is_codes(text) and (found := _REMARKED.fullmatch(text)):
            text, remark = found[1], found[2].strip(' ",;')
            if dated and _YEAR.search(remark):
                cause = (
                    "may give a time, which needs a header: code, start, end. Put # before a remark"
                )
                raise InputError(path, f"'{remark}' {cause}", number)
            note(path, f"'{remark}' after {text.strip()} is taken for a remark", number)
        elif len(words := _WORD.findall(text)) > 1 and (
            text not in (text.upper(), text.lower()) or min(map(len, words)) < 4
        ):
            note(path, f"each of {', '.join(words)} is taken for a code", number)
        try:
            codes += [(code, number) for code in _codes(text)]
            if not _is_codes(text):
                raise FieldError(f"'{text.strip()}' could be codes or words")
        except FieldError as error:
            raise InputError(path, f"{error}. Put # before a remark", number) from None
    return codes


def read_table_or_codes(
    path: Path, columns: Columns, required: Sequence[str], unused: Collection[str] | None = None
) -> Sheet | list[tuple[str, int]]:
    """A table as `Sheet.read` takes it; or, of a list of codes alone, each code and its line."""
    rows = read_rows(path)
    header = find_header([text for _, text in rows], columns)
    if header is None or [each.name for each in header.headings if each.text] == ["code"]:
        return _bare_codes(path, rows, dated="start" in columns)
    return Sheet.under(header, path, rows, columns, required, unused)


def read_station_list(path: Path) -> list[str]:
    """Codes, any number to a line, or a table with a `code` column."""
    columns = {"code": CODE_NAMES, "domes": (), "point": ()}
    found = read_table_or_codes(path, columns, ["code"], unused=())
    codes = found.codes("code").tolist() if isinstance(found, Sheet) else [c for c, _ in found]
    if not codes:
        raise InputError(path, "lists no station")
    return codes
