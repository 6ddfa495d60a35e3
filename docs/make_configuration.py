"""Write docs/configuration.md from the config model: `python docs/make_configuration.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from trfcore.config import Config
from trfcore.config.reading import sections_in

PAGE = Path(__file__).with_name("configuration.md")
_OPENING = """\
# Configuration

A campaign is one YAML file; `trf init DIR` writes one to start from. Paths are relative to it,
and may be patterns. Where a list is expected, one value will do. Keys and choices may be in any
letter case. [Methods](methods.md) explains the choices, and [Running](running.md#overriding-keys)
how to override keys.

This page is generated from the model by `python docs/make_configuration.py`.
"""


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _section(model: type[BaseModel], key: str, done: dict[type, str]) -> Iterator[str]:
    yield f"\n## {f'`{key}`' if key else 'Top level'}\n"
    if done.setdefault(model, key) != key:
        yield f"As `{done[model]}`."
        return
    yield f"{model.__doc__}\n\n| Key | Default | Meaning |\n|---|---|---|"
    below = []
    for name, field in model.model_fields.items():
        if inner := sections_in(field.annotation):
            suffix = {dict: ".NAME", list: "[]"}.get(get_origin(field.annotation), "")
            below.append((inner[0], f"{key}.{name}{suffix}".lstrip(".")))
            continue
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default is None
            else f"`{json.dumps(field.default).strip(chr(34))}`"
        )
        choices = ", ".join(f"`{choice}`" for choice in _choices(field.annotation))
        yield f"| `{name}` | {default} | {field.description}{f' Choices: {choices}.' if choices else ''} |"
    for inner_model, inner_key in below:
        yield from _section(inner_model, inner_key, done)


def page() -> str:
    """The page's text."""
    return _OPENING + "\n".join(_section(Config, "", {})) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
