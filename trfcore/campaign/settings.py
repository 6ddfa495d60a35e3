"""Reading a config file, with errors that give the line, the key and a suggestion."""

import difflib
import glob
import os
import re
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from trfcore.config import Config
from trfcore.config.checks import check
from trfcore.errors import InputError, TrfError

Key = tuple[str, ...]
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u00a0\u202f\u2212", "\"\"''  -", "\u200b\x1a")


@dataclass(frozen=True)
class Settings:
    """A validated config, and where it came from."""

    config: Config
    path: Path
    lines: dict[Key, int]

    def error(self, key: Key, cause: str) -> InputError:
        """An error about a key, with its line."""
        return InputError(self.path, f"{'.'.join(key)}: {cause}", _line(self.lines, key))

    def locate(self, path: str) -> Path:
        """A path of the config, which is relative to the config's folder."""
        return self.path.absolute().parent / Path(path).expanduser()

    def files(self, key: Key, patterns: list[str]) -> list[str]:
        """The files that a key's paths and patterns name. Each has to name at least one."""
        folder, found = self.path.absolute().parent, {}
        for pattern in patterns:
            if self.locate(pattern).is_file():
                matches = [str(self.locate(pattern))]
            else:
                names = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
                # Plain strings, as pathlib takes seconds over a hundred thousand files.
                matches = [os.path.join(folder, name) for name in sorted(names)]  # noqa: PTH118
                matches = [match for match in matches if not os.path.isdir(match)]  # noqa: PTH112
            if not matches:
                hint = ""
                if self.locate(pattern).is_dir():
                    hint = f". It is a folder: write '{pattern.rstrip('/')}/*'"
                raise self.error(key, f"no file matches '{pattern}' in {folder}{hint}")
            found.update(dict.fromkeys(matches))
        return list(found)


def load_settings(path: Path) -> Settings:
    """Read and validate a config."""
    try:
        text = _as_meant(path, _decode(path.read_bytes()))
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        hint = ". Put a pattern that starts with * in quotes" if "alias" in str(error) else ""
        raise InputError(path, f"is not valid YAML: {error.problem}{hint}", line) from None
    except yaml.YAMLError:
        raise InputError(path, "is not a text file; the config is YAML") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(
            path, "holds no 'key: value' lines. `trf init DIR` writes a config to start from"
        )

    lines: dict[Key, int] = {}
    try:
        check(config := Config.model_validate(_plain(path, root, (), lines)))
        return Settings(config, path, lines)
    except ValidationError as invalid:
        errors: list[Any] = invalid.errors()
    except ValueError as error:
        errors = [{"type": "value_error", "loc": (), "input": None, "ctx": {"error": error}}]
    # A misspelt key also makes the right one missing; saying so twice would only confuse.
    meant = {
        (*each["loc"][:-1], _closest_key(each["loc"]))
        for each in errors
        if each["type"] == "extra_forbidden"
    }
    errors = [each for each in errors if each["type"] != "missing" or each["loc"] not in meant]
    raise TrfError("\n".join(str(_explain(path, lines, each)) for each in errors))


def _decode(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _as_meant(path: Path, text: str) -> str:
    """Undo what editors do to text: tabs, curly quotes and hard spaces. Refuse what is ambiguous."""
    lines = text.translate(_TYPOGRAPHY).expandtabs(2).splitlines()
    content = [
        (i, line.partition(" #")[0])
        for i, line in enumerate(lines, 1)
        if line.strip(" -")[:1] not in ("", "#", "%")
    ]
    if content and ":" not in content[0][1] and content[0][1].strip() != "{" and len(content) > 1:
        raise InputError(path, "this is no 'key: value' line. Put # before a title", content[0][0])
    for number, line in content:
        if found := re.search(
            r"periods_days\W*:\s*\[(?:[^\].]*[ ,])?(\d+,\d+)[^\].]*\]", line, re.I
        ):
            cause = f"{found[1]} could be one number or two. Use a decimal point, or a space after the comma"
            raise InputError(path, cause, number)
    return "\n".join(lines)


def _plain(path: Path, node: yaml.Node, key: Key, lines: dict[Key, int]) -> Any:
    """The node with every scalar as text, for the model to convert.

    YAML's own guesses would make station 0012 the number 10, and a centre named NO false.
    """
    if len(key) > 20:
        raise InputError(
            path, "refers to itself, or is nested too deeply", node.start_mark.line + 1
        )
    if isinstance(node, yaml.SequenceNode):
        return [_plain(path, item, (*key, str(i)), lines) for i, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return None if node.tag.endswith(":null") else node.value
    merged, own = dict[str, Any](), dict[str, Any]()
    for name, value in node.value:
        line, inner = name.start_mark.line + 1, (*key, str(name.value))
        if name.tag.endswith(":merge") and isinstance(value, yaml.MappingNode):
            merged.update(_plain(path, value, key, lines))
        elif (lower := tuple(map(str.lower, inner)))[-1] in map(str.lower, own):
            raise InputError(
                path, f"{'.'.join(inner)} is given twice; it is also on line {lines[lower]}", line
            )
        else:
            lines[lower] = line
            own[inner[-1]] = _plain(path, value, inner, lines)
    return merged | own


def _line(lines: dict[Key, int], key: Key) -> int | None:
    starts = (tuple(map(str.lower, key[:n])) for n in range(len(key), 0, -1))
    return next((lines[start] for start in starts if start in lines), None)


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The models that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in typing.get_args(annotation) for model in sections_in(part)]


def _keys_beside(location: tuple) -> list[str]:
    model: type[BaseModel] = Config
    parts = iter(location[:-1])
    for part in parts:
        annotation = model.model_fields[part].annotation
        model = sections_in(annotation)[0]
        if typing.get_origin(annotation) in (dict, list):
            next(parts, None)
    return list(model.model_fields)


def _closest(word: object, choices: list[str]) -> str | None:
    return next(iter(difflib.get_close_matches(str(word).lower(), choices, n=1)), None)


def _closest_key(location: tuple) -> str | None:
    return _closest(location[-1], _keys_beside(location))


def _explain(path: Path, lines: dict[Key, int], error: Any) -> InputError:
    key = tuple(str(part) for part in error["loc"] if part != "[key]")
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        meant = _closest_key(error["loc"])
        hint = (
            f"Did you mean '{meant}'?"
            if meant
            else f"The keys here are {', '.join(_keys_beside(error['loc']))}"
        )
        cause = f"unknown key. {hint}"
    elif kind == "missing":
        cause = "this key is required"
    elif kind == "literal_error":
        expected = error["ctx"]["expected"]
        meant = _closest(given, re.findall(r"'(\w+)'", expected))
        cause = f"'{given}' is not one of {expected}" + (
            f". Did you mean '{meant}'?" if meant else ""
        )
    elif kind in ("model_type", "dict_type"):
        cause = f"needs indented 'key: value' lines under it, not {given!r}"
    elif kind == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        cause = f"{error['msg'].replace('Input should', 'should')}, not {given!r}"
    if not key:
        # Checks across sections start their message with the key at fault.
        return InputError(path, cause, _line(lines, tuple(re.split(r"[: ]", cause)[0].split("."))))
    return InputError(path, f"{'.'.join(key)}: {cause}", _line(lines, key))
