"""The self-contained HTML report, and the same tables for notebooks."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from linksim._base.errors import LinksimWarning, warn
from linksim._base.printable import printable
from linksim._experiment.verdict.summary import Summary
from linksim._report.budget_tables import budget_tables
from linksim._report.contents import settings_line, tables_of
from linksim._report.figures.canvas import Drawing, as_data_uri

Drawn = TypeVar("Drawn")


class Panel(NamedTuple):
    title: str
    caption: str
    drawing: Drawing


def drawn(what: str, draw: Callable[[], Drawn]) -> Drawn | None:
    """A figure or a page that fails gets a warning, so that it never takes the results with it."""
    try:
        return draw()
    except (OSError, LinksimWarning):
        raise
    except Exception as error:
        warn(f"{what}: it could not be drawn ({type(error).__name__}: {error}). The results are complete without it.")
        return None


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def _head_and_tables(summary: Summary) -> dict[str, Any]:
    return {
        "verdict": summary.get("verdict"),
        "settings": settings_line(summary),
        "assumptions": summary.get("assumptions", []),
        "warnings": summary["warnings"],
        "tables": tables_of(summary),
    }


def render_tables(summary: Summary) -> str:
    return _templates().get_template("summary.html").render(**_head_and_tables(summary))


def render_page(summary: Summary, panels: Sequence[Panel], scenario_toml: str) -> str:
    figures = [
        (panel.title, panel.caption, drawn(panel.title, partial(as_data_uri, panel.drawing))) for panel in panels
    ]
    beside = "link_budget" in summary and summary["command"] != "budget"
    parts = _head_and_tables(summary) | {"figures": figures, "budget": list(budget_tables(summary)) if beside else []}
    return printable(_templates().get_template("report.html").render(summary=summary, scenario=scenario_toml, **parts))
