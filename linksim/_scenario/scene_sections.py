"""The scenario's tables for what reflects. As in ``sections``, each key's docstring is its entry in the reference."""

from typing import Literal, Self

from pydantic import model_validator

from linksim._channel.models.target_kinds import KindName
from linksim._scenario.fields import Finite, Positive, Probability, Section, Vector

SET_BY_KIND = "rcs_m2", "swerling"


class Target(Section):
    """A point target. Repeat the table for each, or write targets = [] before the first table for an empty scene."""

    position_m: Vector = (0.0, 0.0)
    """Where it is."""
    velocity_mps: Vector = (12.0, 0.0)
    """How it moves."""
    kind: KindName | None = None
    """In place of rcs_m2 and swerling: a target of 3GPP TR 38.901, whose cross-section depends on the view."""
    heading_deg: Finite | None = None
    """With a kind: where its front points, from the x axis. Without it, along its velocity, or else along x."""
    rcs_m2: Positive = 1.0
    """Mean radar cross-section."""
    swerling: Literal[0, 1, 3] = 0
    """Fluctuation of the cross-section from frame to frame and view to view."""
    height_known: bool = False
    """In 3-D: fusion is told the target's height and vertical speed, as of a vehicle on a floor."""
    presence: Probability | None = None
    """The probability that it is there in a trial; turns detection on. Neither designer nor receiver is told."""

    @model_validator(mode="after")
    def _has_one_cross_section(self) -> Self:
        if self.kind and (stated := [name for name in SET_BY_KIND if name in self.model_fields_set]):
            raise ValueError(
                f'kind = "{self.kind}" sets the cross-section and its fluctuation, so {" and ".join(stated)} cannot be '
                "given too. Keep one of them"
            )
        return self


class Clutter(Section):
    """A static scatterer that is not a target. Repeat the table for each."""

    position_m: Vector = (0.0, 30.0)
    """Where it is."""
    rcs_m2: Positive = 10.0
    """Radar cross-section."""
