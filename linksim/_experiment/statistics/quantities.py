"""What a radar measures, and the names that go with each quantity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from linksim._scenario.scenario import Scenario


class Quantity(NamedTuple):
    name: str
    unit: str  # as the suffix of a variable
    square: str
    symbol: str  # of the squared unit, for people

    @property
    def limit_key(self) -> str:
        return f"max_{self.name}_mse_{self.square}"


DESIGNED = Quantity("range", "m", "m2", "m²"), Quantity("velocity", "mps", "m2s2", "m²/s²")  # held to their limits
ANGLE = Quantity("angle", "deg", "deg2", "deg²")  # only judged
QUANTITIES = *DESIGNED, ANGLE


def quantities_of(scenario: Scenario) -> tuple[Quantity, ...]:
    return QUANTITIES if scenario.radar.antennas > 1 else DESIGNED


def quantities_in(named: Mapping[str, Any]) -> tuple[Quantity, ...]:
    """Those of a summary's view, or of some trials' variables."""
    return QUANTITIES if "angle_deg" in named else DESIGNED
