"""The self-contained HTML report, and the same tables for notebooks."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from linksim._base.printable import printable
from linksim._experiment.verdict.summary import Summary
from linksim._report.budget_tables import budget_tables
from linksim._report.canvas import Drawing, as_data_uri
from linksim._report.contents import settings_line, tables_of


class Panel(NamedTuple):
    title: str
    caption: str
    drawing: Drawing


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def _head_and_tables(summary: Summary) -> dict[str, Any]:
    return {
        "verdict": summary.get("verdict"),
        "settings": settings_line(summary),
        "warnings": summary["warnings"],
        "tables": tables_of(summary),
    }


def render_tables(summary: Summary) -> str:
    return _templates().get_template("summary.html").render(**_head_and_tables(summary))


def render_page(summary: Summary, panels: Sequence[Panel], scenario_toml: str) -> str:
    figures = [(panel.title, panel.caption, as_data_uri(panel.drawing)) for panel in panels]
    beside = "link_budget" in summary and summary["command"] != "budget"
    parts = _head_and_tables(summary) | {"figures": figures, "budget": list(budget_tables(summary)) if beside else []}
    return printable(_templates().get_template("report.html").render(summary=summary, scenario=scenario_toml, **parts))
