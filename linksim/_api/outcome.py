"""What every result can do: show itself as tables, and write its report."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linksim._api.options import PathArgument, Request
from linksim._base.activity import doing
from linksim._base.errors import InputError, did_you_mean
from linksim._experiment.running.identity import identity
from linksim._experiment.statistics.quantities import Quantity, quantities_of
from linksim._experiment.verdict.summary import Summary
from linksim._io.results.plain_text import to_json
from linksim._io.results.workspace import Identity, Workspace, open_workspace
from linksim._report.page import Panel, drawn, render_page, render_tables
from linksim._report.terminal import new_console, print_summary
from linksim._scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REPORT_FILES = "report.html", "summary.json"
_NO_PAGE = "<!DOCTYPE html>\n<title>linksim {}</title>\n<p>This report could not be drawn. See summary.json.</p>\n"


class Outcome:
    """``summary`` is the content of summary.json, and ``scenario`` is the one that was run."""

    def __init__(self, summary: Summary, scenario: Scenario) -> None:
        self.summary, self.scenario = summary, scenario

    def __repr__(self) -> str:
        text = io.StringIO()
        print_summary(self.summary, new_console(file=text, force_terminal=False))
        return "\n".join(line.rstrip() for line in text.getvalue().strip().splitlines())

    def _repr_html_(self) -> str:
        return render_tables(self.summary)

    def _panels(self) -> list[Panel]:
        return []

    def _saved(self, out: PathArgument, overwrite: bool, names: Iterable[str], write: Callable[[Path], None]) -> Path:
        """The folder, once ``write`` has made the report and these further files."""
        request = Request({"overwrite": overwrite})
        request.note_inputs(self.scenario, [self.scenario])
        with output_folder(out, names, identity([], "save"), request) as space:
            assert space is not None
            write(space.staging)
        return space.output.path

    def _write_report(self, folder: Path) -> None:
        with doing("Drawing the report"):
            panels = drawn("The report's figures", self._panels) or []
            page = drawn("The report", partial(render_page, self.summary, panels, self.scenario.to_toml()))
        (folder / "report.html").write_text(page or _NO_PAGE.format(self.summary["command"]), "utf-8")
        (folder / "summary.json").write_text(to_json(self.summary), "utf-8")


@contextmanager
def output_folder(
    out: PathArgument | None, names: Iterable[str], described: Identity, request: Request
) -> Iterator[Workspace | None]:
    """The workspace of a folder for a report and these further files, published when the block ends."""
    if out is None:
        yield None
        return
    with open_workspace(request.output(out, [*REPORT_FILES, *names]), described) as space:
        yield space
        space.publish_folder()


def given_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def require_choice(what: str, name: str, choices: Iterable[str]) -> str:
    if name not in choices:
        raise InputError(f"There is no {what} {name!r}. {did_you_mean(name, choices)}")
    return name


def quantity_named(name: str, scenario: Scenario) -> Quantity:
    quantities = {quantity.name: quantity for quantity in quantities_of(scenario)}
    return quantities[require_choice("quantity", name, quantities)]


def import_xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise InputError('to_xarray() needs xarray. In your clone of linksim, run: pip install ".[xarray]"') from None
    return xarray
