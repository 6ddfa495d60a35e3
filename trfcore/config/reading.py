"""Reading a config file and its overrides, with errors that give the line, the key and a suggestion."""

import difflib
import glob
import os
import re
import typing
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from trfcore.config.campaign import Config
from trfcore.config.checks import check
from trfcore.errors import InputError, TrfError

Key = tuple[str, ...]
#: Where each key, in lower case, was last given: a file and its line, or an option.
Places = dict[Key, tuple[Path | str, int | None]]
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u00a0\u202f\u2212", "\"\"''  -", "\u200b\x1a")
#: An override's key without a value. It differs from `{}`, which asks for a section's defaults.
_NO_VALUE: dict[str, Any] = {}


@dataclass(frozen=True)
class ConfigFile:
    """A validated config, and where it came from."""

    config: Config
    path: Path
    places: Places

    def error(self, key: Key, cause: str) -> InputError:
        """An error about a key, with its line."""
        return _error(self.path, self.places, key, f"{'.'.join(key)}: {cause}")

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


def read_config(
    path: Path,
    files: Sequence[Path] = (),
    words: Sequence[str] = (),
    ignoring: Collection[str] = (),
) -> ConfigFile:
    """Read and validate a config, overridden by further `files` and then by KEY=VALUE `words`."""
    places: Places = {}
    data = _plain(path, _compose(path), (), places, empty=None)
    for file in files:
        _override(data, _plain(file, _compose(file), (), places, empty=_NO_VALUE))
    for word in words:
        _override(data, _assignment(word, places))
    # The section `user` is for the rules of a Snakefile that includes this workflow.
    data = {key: value for key, value in data.items() if key not in ("user", *ignoring)}
    try:
        check(config := Config.model_validate(data))
        return ConfigFile(config, path, places)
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
    raise TrfError("\n".join(str(_explain(path, places, each)) for each in errors))


def _compose(path: Path) -> yaml.MappingNode:
    try:
        root = yaml.compose(_as_meant(path, _decode(path.read_bytes())), Loader=yaml.SafeLoader)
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
    return root


def _assignment(word: str, places: Places) -> dict[str, Any]:
    """KEY=VALUE. The value is plain text, unless it is `null` or starts with a bracket or a quote."""
    source, (key, equals, text) = f"--config {word}", map(str.strip, word.partition("="))
    if not (key and equals):
        raise InputError(source, "this is not KEY=VALUE")
    value, own = None if text in ("", "null", "~") else text, Places()
    if text.startswith(tuple("[{\"'")):
        try:
            line = _as_meant(source, f"{key}: {text}").partition(": ")[2]
            node: Any = yaml.compose(line, yaml.SafeLoader)
            value = _plain(source, node, _split(key), own, empty=_NO_VALUE)
        except yaml.YAMLError as error:
            raise InputError(
                source, f"is not valid YAML: {getattr(error, 'problem', error)}"
            ) from None
        except InputError as error:
            raise InputError(source, error.cause) from None
    places.update(dict.fromkeys([_split(key), *own], (source, None)))
    return {key: value}


def _split(dotted: str) -> Key:
    return tuple(dotted.lower().split("."))


def _override(
    data: dict[str, Any], changes: dict[str, Any], aliases: dict = Config.aliases
) -> None:
    """Sections merge, and other values replace. None removes a key; no value leaves it as it is."""
    for dotted, value in changes.items():
        key, _, inner = dotted.partition(".")
        names = {aliases.get(name.lower(), name.lower()): name for name in data}
        key = names.get(aliases.get(key.lower(), key.lower()), key)
        value = {inner: value} if inner else value
        if value is _NO_VALUE:
            data.setdefault(key, None)
        elif isinstance(value, dict):
            data[key] = data[key] if isinstance(data.get(key), dict) else {}
            _override(data[key], value, {})
        elif value is None and key in data:
            del data[key]
        else:
            data[key] = value


def _decode(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _as_meant(path: Path | str, text: str) -> str:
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


def _plain(path: Path | str, node: yaml.Node, key: Key, places: Places, empty: Any) -> Any:
    """The node with every scalar as text, for the model to convert, and `empty` for no value.

    YAML's own guesses would make station 0012 the number 10, and a centre named NO false.
    """
    if len(key) > 20:
        raise InputError(
            path, "refers to itself, or is nested too deeply", node.start_mark.line + 1
        )
    if isinstance(node, yaml.SequenceNode):
        return [
            _plain(path, item, (*key, str(i)), places, None) for i, item in enumerate(node.value)
        ]
    if not isinstance(node, yaml.MappingNode):
        return (None if node.value else empty) if node.tag.endswith(":null") else node.value
    merged, own = dict[str, Any](), dict[str, Any]()
    for name, value in node.value:
        line, inner = name.start_mark.line + 1, (*key, str(name.value))
        lower = _split(".".join(inner))
        if name.tag.endswith(":merge") and isinstance(value, yaml.MappingNode):
            merged.update(_plain(path, value, key, places, empty))
        elif inner[-1].lower() in map(str.lower, own):
            raise InputError(
                path,
                f"{'.'.join(inner)} is given twice; it is also on line {places[lower][1]}",
                line,
            )
        else:
            places[lower] = path, line
            own[inner[-1]] = _plain(path, value, inner, places, empty)
    return merged | own


def _error(path: Path, places: Places, key: Key, cause: str) -> InputError:
    """An error at the place of a key: or of one within it, or else of the nearest section."""
    key = _split(".".join(key))
    within = (each for each in places if key and each[: len(key)] == key)
    nearest = [key, *within, *(key[:n] for n in range(len(key) - 1, 0, -1))]
    source, line = next((places[each] for each in nearest if each in places), (path, None))
    return InputError(source, cause, line)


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


def _explain(path: Path, places: Places, error: Any) -> InputError:
    key = tuple(str(part) for part in error["loc"] if part != "[key]")
    if 0 in error["loc"][:-1]:
        at = error["loc"].index(0)
        # One section may stand for a list of one, and then has no number.
        if not any(each[: at + 1] == _split(".".join(key[: at + 1])) for each in places):
            key = key[:at] + key[at + 1 :]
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
        return _error(path, places, _split(re.split(r"[: ]", cause)[0]), cause)
    return _error(path, places, key, f"{'.'.join(key)}: {cause}")
