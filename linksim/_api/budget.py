"""The link budget, as a command of its own."""

from typing import Unpack

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import Outcome, output_folder
from linksim._base.errors import InputError, gathering_warnings, warn
from linksim._experiment.running.identity import identity
from linksim._experiment.verdict.summary import heading
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._link.checks.link_budget import link_budget
from linksim._scenario.loading import ScenarioSource


class Budget(Outcome):
    """A scenario's link budget, from ``budget``. Printing it shows the tables of ``summary["link_budget"]``.

    Example:
        >>> import linksim
        >>> round(linksim.budget("paper").summary["link_budget"]["prefix_range_m"])
        240
    """


@gathering_warnings()
def budget(scenario: ScenarioSource, out: PathArgument | None = None, **options: Unpack[Options]) -> Budget:
    """The SNRs, the interference, the resolution and reach, and the best reachable errors, without simulating.

    Args:
        scenario: As for ``run``.
        out: A folder for summary.json and report.html.
        **options: The shared options.

    Returns:
        The ``Budget``. Its levels are means, with every device at full power on a flat spectrum.

    Source:
        The radar equation and the exact bounds, as the manual's page on the model gives them.

    Example:
        >>> import linksim
        >>> round(linksim.budget("paper").summary["link_budget"]["uplink"][0]["snr_db"], 1)
        11.9
    """
    request = Request(options)
    job = Job.prepare(request.load_frames(scenario, "budget"), request.extensions)
    try:
        job.require_reachable()
    except InputError as refusal:
        warn(f"A run would be refused. {' '.join(str(refusal).splitlines())}")
    with output_folder(out, (), identity([], "budget"), request) as space:
        summary = heading("budget", job.scenario) | request.notes() | {"link_budget": link_budget(job.preview)}
        result = Budget(strict(summary), job.scenario)
        if space:
            result._write_report(space.staging)
    return result
