"""`trf simulate`, whose options are the fields of a scenario."""

import inspect
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer
from pydantic import ValidationError

from trfcore.cli.options import Cores, available_cores
from trfcore.errors import TrfError
from trfcore.simulate.scenario import Scenario


def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    cores: Cores = None,
    **choices: Any,
) -> None:
    """Write a simulated campaign, with its config and its truth.

    Example: `trf simulate study --stations 100 --techniques gnss,slr --seed 7`

    As rough as the archives: `trf simulate study --rough --epochs 200 --start-year 2000`

    Lists take commas: `trf simulate study --network ITRF2020_VLBI.SSC.txt --remove 7232,7378`
    """
    from trfcore.simulate.campaign import simulate as write_campaign

    given = {
        name: _items(name, value) if _is_list(name) else value
        for name, value in choices.items()
        if value is not None
    }
    if given.get("network") and "techniques" not in given:
        from trfcore.simulate.studies import real_stations

        given["techniques"] = list(real_stations(given["network"])["technique"].unique())
    try:
        scenario = Scenario(**given)
    except ValidationError as invalid:
        causes = [
            "".join(f"--{str(name).replace('_', '-')}: " for name in error["loc"][:1])
            + error["msg"].removeprefix("Value error, ")
            for error in invalid.errors()
        ]
        raise TrfError("\n".join(causes)) from None
    config = write_campaign(scenario, folder, workers=cores or available_cores())
    print(f"Wrote simulated data to {folder}, and their truth to {folder / 'truth'}.")
    print(f"Next: trf run {config}")


def _items(name: str, text: str) -> list[str]:
    parts = text.split(",") if name == "network" else text.replace(",", " ").split()
    return [part.strip() for part in parts]


def _is_list(name: str) -> bool:
    return get_origin(Scenario.model_fields[name].annotation) is tuple


def _option(name: str) -> inspect.Parameter:
    field = Scenario.model_fields[name]
    kind = field.annotation if field.annotation in (bool, int, float) else str
    default = ",".join(field.default) if _is_list(name) else field.default
    shown = False if default in (None, "") else str(default)
    option = typer.Option(help=field.description, show_default=shown)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


_own = list(inspect.signature(simulate).parameters.values())[:-1]
simulate.__signature__ = inspect.Signature(_own + [_option(name) for name in Scenario.model_fields])  # type: ignore[attr-defined]
