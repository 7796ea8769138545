"""The figures in the report of a run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from linksim._experiment.statistics.quantities import quantities_of
from linksim._report.figures import run as run_figures
from linksim._report.figures import tracks as track_figures
from linksim._report.page import Panel

if TYPE_CHECKING:
    from linksim._api.result import Result

PLOTTED_TRIALS = 400
_MOST_PANELS = 4


def result_panels(result: "Result") -> list[Panel]:
    scenario, summary = result.scenario, result.summary
    raw = ", before cancellation" * (scenario.radar.cancellation != "none")
    raw += ". It is the mean over the antennas, before any nulling" * (scenario.radar.antennas > 1)
    first = "frame" if scenario.track else "trial"
    caption = f"Device 0 of {scenario.device_count}, in the first {first} and around the targets{raw}."
    of_map = _panel("Range-Doppler map", caption, result.plot_range_doppler)
    of_errors = [
        _panel(f"{q.name.capitalize()} error against the bounds", "Over all trials.", result.plot_errors, q.name)
        for q in quantities_of(scenario)
        if scenario.targets
    ]
    located = [entry["target"] for entry in summary["fusion"] if not entry["unsolvable"]]
    caption = "Over all trials. A curve that passes above the corner of a limit is within it."
    of_network = [_panel("Distribution of the position error", caption, result.plot_position_errors)] * bool(located)
    if scenario.track:
        return [*_of_tracks(result, scenario.track.interval_s), *of_network, *of_errors, of_map]
    drawn = " It is that of the first trial." * bool(scenario.draws)
    caption = f"The first {PLOTTED_TRIALS} trials at most.{_left_out(located)}"
    return [
        of_map,
        Panel(
            "Power per subcarrier",
            "Precoders and uplink channels in the first trial.",
            partial(run_figures.draw_all_power, example=result._example),
        ),
        *of_errors,
        _panel("Convergence", f"The {summary['method']} design in the first trial.", result.plot_convergence),
        _panel("Scene from above", f"Arrows are velocities.{drawn}", result.plot_scene),
        *of_network,
        *(_panel(f"Fused position of target {t}", caption, result.plot_fusion, t) for t in located[:_MOST_PANELS]),
    ]


def _of_tracks(result: "Result", interval_s: float) -> Iterator[Panel]:
    yield _panel("Tracks from above", "The first episode. Each track ends at its number.", result.plot_tracks)
    count, targets = min(result._trials_at_once, result.summary["trials"]), result.summary["tracks"]["targets"]
    there, over = (
        [one["target"] for one in targets if one["present_frames"]],
        f"Over {count:,} episode{'s' * (count > 1)}",
    )
    for target in there[:_MOST_PANELS]:
        caption = f"{over}, in the frames that have an estimate.{_left_out(there)}"
        yield _panel(f"Position error of target {target}", caption, result.plot_track_errors, target)
    drawing = partial(
        track_figures.draw_aircomp_over_time, read=partial(result._read, trials=slice(count)), interval_s=interval_s
    )
    yield Panel("AirComp error against time", f"{over}.", drawing)


def _panel(title: str, caption: str, plot: Callable[..., Any], *arguments: Any) -> Panel:
    return Panel(title, caption, lambda ax: plot(*arguments, ax=ax))


def _left_out(targets: list[int]) -> str:
    return f" {len(targets) - _MOST_PANELS} more located targets are not drawn." * (len(targets) > _MOST_PANELS)
