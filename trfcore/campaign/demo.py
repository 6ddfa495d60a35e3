"""The demo campaign."""

from pathlib import Path

from trfcore.campaign.fingerprints import HOME
from trfcore.formats.atomic import write_text


def prepare_demo(results: Path, workers: int) -> Path:
    """Simulate the demo's files under the results folder, once, and give their config."""
    folder = results / "simulated"
    config = folder / "demo.yaml"
    if not config.is_file():
        from trfcore.simulate.campaign import simulate
        from trfcore.simulate.scenario import Scenario

        simulate(Scenario(), folder, workers=workers)
        write_text(config, (HOME / "config" / "demo.yaml").read_text(encoding="utf-8"))
    return config
