"""What commands print on standard output."""

import sys
from pathlib import Path
from typing import Any


def show(summary: dict[str, Any], as_json: bool, *written: Path) -> None:
    from linksim._io.results.plain_text import to_json
    from linksim._report.terminal import new_console, print_summary

    if as_json:
        sys.stdout.write(to_json(summary))
    else:
        print_summary(summary, new_console())
    sys.stdout.flush()
    if written:
        print(f"\nWrote {' and '.join(map(str, written))}", file=sys.stderr)


def show_tables(tables: list[Any], content: dict[str, Any], as_json: bool) -> None:
    from linksim._report.terminal import new_console, print_tables

    if as_json:
        show(content, True)
    else:
        print_tables(tables, new_console())
