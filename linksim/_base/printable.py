"""Users' text, made safe to print."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with its control characters spelt out, since a terminal would obey them. Tabs and new lines stay."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
