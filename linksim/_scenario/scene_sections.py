"""The scenario's tables for what reflects and how it moves. Each key's docstring is its entry in the reference."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from linksim._channel.models.target_kinds import KindName
from linksim._scenario.fields import FilePath, Finite, Integer, NonNegative, Positive, Probability, Section, Vector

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
    process_noise_m2s3: NonNegative = 0.0
    """With [track]: the q of its velocity's random walk. At 0 it moves in a straight line."""
    trajectory: Annotated[str | None, FilePath] = None
    """With [track]: a table of times and positions, in place of position_m and velocity_mps; turns detection on."""
    trajectory_id: StrictInt | str | None = None
    """Which id of that table it is, if there are several."""

    @model_validator(mode="after")
    def _has_one_cross_section(self) -> Self:
        if self.kind and (stated := [name for name in SET_BY_KIND if name in self.model_fields_set]):
            raise ValueError(
                f'kind = "{self.kind}" sets the cross-section and its fluctuation, so {" and ".join(stated)} cannot be '
                "given too. Keep one of them"
            )
        if self.trajectory and self.process_noise_m2s3:
            raise ValueError("trajectory and process_noise_m2s3 both say how it moves. Keep one of them")
        return self


class Clutter(Section):
    """A static scatterer that is not a target. Repeat the table for each."""

    position_m: Vector = (0.0, 30.0)
    """Where it is."""
    rcs_m2: Positive = 10.0
    """Radar cross-section."""


class Track(Section):
    """With this table, a trial is an episode of frames, through which the scene moves and a tracker follows it."""

    frames: Integer = Field(default=50, ge=1, le=100_000)
    """The frames in an episode."""
    interval_s: Positive = Field(default=0.05, le=1e4)
    """From the start of one frame to that of the next."""
    process_noise_m2s3: NonNegative = 1.0
    """The tracker's q: how much the variance of a velocity grows in a second, on each axis."""
    coast_frames: Integer = Field(default=10, ge=0)
    """A track is kept through so many frames without a report, and is then dropped."""
    search_every_frames: Integer | None = Field(default=None, ge=1)
    """The devices also search at full power once in so many frames. Without it, only while there is no track."""
    start_s: Finite = 0.0
    """The time in the trajectories' tables at which an episode begins."""
    gospa_cutoff_m: Positive = 10.0
    """GOSPA's c: a track that is farther from a target counts as a miss and a false track."""
