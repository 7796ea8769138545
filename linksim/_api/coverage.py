"""Maps of where a target can be seen, and at what power."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import Outcome, given_or_new, import_xarray, output_folder, require_choice
from linksim._base.activity import doing
from linksim._base.arrays import Array
from linksim._base.errors import InputError, gathering_warnings
from linksim._experiment.running.identity import identity
from linksim._experiment.studies import coverage as study
from linksim._experiment.verdict.summary import Summary, heading
from linksim._io.results.coverage_file import COVERAGE_VARIABLES, write_coverage
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._link.coverage.maps import Mapper, Maps
from linksim._report.figures.coverage import MAP_LABELS, draw_map
from linksim._report.page import Panel
from linksim._scenario.geometry import geometry_at
from linksim._scenario.loading import ScenarioSource
from linksim._scenario.scenario import Scenario
from linksim._scenario.trial_values import TrialValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILE = "coverage.h5"
_MOST_DEVICE_MAPS = 12


class Coverage(Outcome):
    """The maps from ``coverage`` or ``load``.

    ``coverage[name]`` is ``"x_m"``, ``"y_m"`` or a map ``[y, x]``, and iterating gives the names.
    ``summary["coverage"]`` has the shares of the area, and ``summary["checks"]`` any points that were simulated.

    Example:
        >>> import linksim
        >>> linksim.coverage("paper", x=[-5, 0, 5], y=[2, 4])["detection_probability"].shape
        (2, 3, 5)
    """

    def __init__(
        self, summary: Summary, scenario: Scenario, arrays: dict[str, Array], provenance: Mapping[str, Any]
    ) -> None:
        super().__init__(summary, scenario)
        self._arrays, self._provenance = arrays, provenance

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def save(self, out: PathArgument, *, overwrite: bool = False) -> Path:
        """Write the folder that ``out=`` would have written, and return the path of its coverage.h5."""
        return self._saved(out, overwrite, [_FILE], self._write) / _FILE

    def to_xarray(self) -> Any:
        """The content of coverage.h5 as an ``xarray.Dataset``."""
        variables = {
            name: (one.axes, self[name], {"units": one.units, "description": one.description})
            for name, one in COVERAGE_VARIABLES.items()
        }
        axes = {"x_m": self["x_m"], "y_m": self["y_m"], "device": np.arange(self.scenario.device_count)}
        return import_xarray().Dataset(variables, axes)

    def plot(self, name: str = "location_probability", device: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """A map with the devices on it. The ``device`` is for ``"detection_probability"``."""
        require_choice("map", name, MAP_LABELS)
        device = int(require_choice("device", str(device), list(map(str, range(self.scenario.device_count)))))
        geometry, checked_m = (
            geometry_at(TrialValues(self.scenario)),
            [one["position_m"] for one in self.summary["checks"]],
        )
        return draw_map(
            given_or_new(ax), self._arrays, name, device, geometry, self.scenario.radar.antennas > 1, checked_m
        )

    def _write(self, folder: Path) -> None:
        write_coverage(folder / _FILE, self._arrays, self.summary, self._provenance)
        self._write_report(folder)

    def _panels(self) -> list[Panel]:
        def panel(title: str, caption: str, *arguments: Any) -> Panel:
            return Panel(title, caption, lambda ax: self.plot(*arguments, ax=ax))

        found, devices = self.summary["coverage"], self.scenario.device_count
        arrays = " A red line is an array's heading." * (self.scenario.radar.antennas > 1)
        within = f" within {found['limit_m']:g} m" if found["limit_m"] else ""
        more = f" Only {_MOST_DEVICE_MAPS} of the {devices} devices are drawn." * (devices > _MOST_DEVICE_MAPS)
        return [
            panel(
                "Where the network locates the target",
                f"{found['covered_share']:.1%} of the area is covered: it is located there{within} in "
                f"{found['percentile']:g}% of the frames.{arrays}",
                "location_probability",
            ),
            panel("How well", "The RMS bound, from the devices that detect it in each frame.", "position_bound_m"),
            *[panel("The power that the limits need", "It is the same for all devices.", "power_needed_dbm")]
            * found["needs_power"],
            *(
                panel(f"Where device {k} detects it", f"That is the red device.{more}", "detection_probability", k)
                for k in range(min(devices, _MOST_DEVICE_MAPS))
            ),
        ]


@gathering_warnings()
def coverage(
    scenario: ScenarioSource,
    out: PathArgument | None = None,
    *,
    x: ArrayLike,
    y: ArrayLike,
    check: int = 0,
    **options: Unpack[Options],
) -> Coverage:
    """Map where the first target is detected and located, and the power that the limits need there, by formula.

    The target keeps its height, velocity and heading. All devices send flat spectra at full power.

    Args:
        scenario: As for ``run``.
        out: A folder for coverage.h5, summary.json and report.html.
        x: The grid's values of x in metres. It may have 250,000 points, and 5 million divided by the devices.
        y: Its values of y.
        check: How many of the points to simulate too, each for the scenario's ``trials``.
        **options: The shared options.

    Returns:
        The ``Coverage``.

    Source:
        The manual's page on coverage.

    Example:
        >>> import linksim
        >>> linksim.coverage("paper", x=range(-8, 9, 4), y=range(-8, 9, 4)).summary["coverage"]["covered_share"] > 0.9
        True
    """
    request, x_m, y_m = Request(options), study.checked_axis("x", x), study.checked_axis("y", y)
    if not isinstance(check, Integral) or not 0 <= check <= study.MOST_CHECKED:
        raise InputError(f"check is the number of points to simulate, from 0 to {study.MOST_CHECKED}, not {check!r}.")
    loaded = request.load_frames(scenario, "coverage")
    study.require_size(x_m, y_m, loaded.device_count)
    study.announce_findings(job := Job.read(study.mapped_scenario(loaded), request.extensions))
    points_m, checks = np.stack(np.meshgrid(x_m, y_m), -1).reshape(-1, 2), []
    with output_folder(out, [_FILE], identity([], "coverage"), request) as space:
        with request.working() as (workers, progress):
            with doing("Working out the interference"):
                mapper = Mapper(job.scenario)
            maps = mapper.maps(points_m, progress)
            if len(chosen := study.points_to_check(maps, int(check))):
                there = Maps._make(values[chosen] for values in maps)
                checks = study.checked_points(job, mapper.positions_m(points_m[chosen]), there, workers, progress)
        summary = heading("coverage", job.scenario) | study.coverage_summary(job.scenario, x_m, y_m, maps)
        arrays = {
            name: getattr(maps, name).reshape(len(y_m), len(x_m), *[-1] * (len(one.axes) - 2))
            for name, one in COVERAGE_VARIABLES.items()
        }
        summary = strict(summary | {"checks": checks} | request.notes())
        result = Coverage(summary, job.scenario, {"x_m": x_m, "y_m": y_m} | arrays, job.provenance())
        if space:
            result._write(space.staging)
    return result
