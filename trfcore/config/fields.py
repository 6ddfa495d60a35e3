"""The kinds of value that keys take, and what all sections have in common."""

import re
from datetime import date, datetime
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from trfcore.geodesy.epochs import from_datetime, to_decimal_year

Component = Literal["origin", "scale", "orientation"]
DatumChoice = Literal["reference", "weighted", "kinematic", "internal", "inner", "observed"]
Method = Literal["helmert", "neq"]
Weights = Literal["unit", "diagonal", "full"]
ConstraintStyle = Literal["auto", "free", "removable", "minimum", "loose"]


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("a name may hold up to 40 letters, digits, '-' and '_'")
    return name


def _decimal_comma(value: Any) -> Any:
    return re.sub(r"^(\d+),(\d+)$", r"\1.\2", value) if isinstance(value, str) else value


def _as_year(value: Any) -> Any:
    """A decimal year, which may be given as an ISO 8601 date."""
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-", value):
        return to_decimal_year(_as_epoch(value))
    return value


def _is_choice(annotation: Any) -> bool:
    """Whether a field takes nothing but words from a fixed list."""
    if get_origin(annotation) is Annotated:
        return _is_choice(get_args(annotation)[0])
    parts = [part for part in get_args(annotation) if part is not type(None)]
    return get_origin(annotation) is Literal or (bool(parts) and all(map(_is_choice, parts)))


def _lower(value: Any) -> Any:
    return (
        list(map(_lower, value))
        if isinstance(value, list)
        else value.lower()
        if isinstance(value, str)
        else value
    )


def _as_epoch(value: Any) -> Any:
    """An ISO 8601 date or time, in UTC, as an MJD."""
    if not isinstance(value, str | date):
        return value
    try:
        return from_datetime(datetime.fromisoformat(str(value)))
    except ValueError:
        raise ValueError(
            f"'{value}' is not a date such as 2016-02-05 or 2016-02-05T19:57"
        ) from None


def _distinct(periods: list[float]) -> list[float]:
    if len(set(periods)) < len(periods):
        raise ValueError("lists a period twice")
    return periods


def for_each_component(value: Any) -> Any:
    return (
        value if isinstance(value, dict | BaseModel) else dict.fromkeys(get_args(Component), value)
    )


Name = Annotated[str, AfterValidator(_plain_name)]
Words = Annotated[list[str], BeforeValidator(as_list)]
#: Files or patterns. The mark keeps them out of jobs' keys, in which only content counts.
Paths = Annotated[Words, "paths"]
Number = Annotated[float, BeforeValidator(_decimal_comma)]
Positive = Annotated[Number, Field(gt=0)]
Periods = Annotated[list[Positive], BeforeValidator(as_list), AfterValidator(_distinct)]
Code = Annotated[str, Field(pattern=r"^[!-~]{1,4}$"), AfterValidator(str.upper)]
Year = Annotated[Number, Field(ge=1951, lt=2050), BeforeValidator(_as_year)]
Time = Annotated[float, BeforeValidator(_as_epoch), WithJsonSchema({"type": "string"})]


class Section(BaseModel):
    """A part of the config. Unknown keys are errors; a section left empty takes its defaults."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    #: Other names that keys may go by.
    aliases: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        """Keys and choices may be in any letter case, and a key without a value is not there."""
        if not isinstance(data, dict):
            return data
        tidy = {}
        for key, value in data.items():
            name = cls.aliases.get(key.lower(), key.lower())
            if (field := cls.model_fields.get(name)) is None:
                tidy[key] = value
            elif name in tidy:
                raise ValueError(f"{key}: is another name for '{name}', which is given too")
            elif value is not None:
                tidy[name] = _lower(value) if _is_choice(field.annotation) else value
        return tidy
