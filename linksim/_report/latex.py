"""A table for a paper. It needs no package, and users' text stays text."""

import re
import unicodedata

from linksim._io.results.outputs import LATEX_HEADER
from linksim._report.tables import Table

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # after a row's end, these two would be read as its options
    "*": "{*}",
    "²": "$^2$",
    "–": "--",
}


def latex_table(table: Table) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(map(_cell, cells)) + r" \\"

    names = list(table.rows[0])
    columns = "".join("r" if all(_is_number(one[name]) for one in table.rows) else "l" for name in names)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", row(names), r"\hline"]
    return LATEX_HEADER + "\n".join(
        [*lines, *(row(list(one.values())) for one in table.rows), r"\hline", r"\end{tabular}", ""]
    )


def _is_number(text: str) -> bool:
    return text == "–" or re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", text) is not None


def _cell(text: str) -> str:
    if text != "–" and _is_number(text):
        digits, _, exponent = text.partition("e")
        return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${text}$"
    return "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    """Latin letters with accents pass. Any other sign that plain LaTeX may lack is given by its number."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isspace() or not character.isprintable():
        return " "
    parts = unicodedata.normalize("NFD", character)
    is_latin = parts[0].isascii() and ord(character) < 0x180 and "\u0328" not in parts  # the ogonek needs other fonts
    return character if is_latin or character in "ßæÆøØłŁœŒµ°±×" else f"(U+{ord(character):04X})"
