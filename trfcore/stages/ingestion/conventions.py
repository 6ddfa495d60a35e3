"""What the config says of a centre's habits, where its files cannot."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Conventions:
    """The keys of `config.Centre` that have these names. `auto` goes by the file."""

    variance_factor: str = "auto"
    apriori_variance_factor: str = "auto"
    unit_factors: Mapping[str, float] = field(default_factory=dict)
    applied_loading: str = "undo"
