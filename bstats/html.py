"""HTML for reports and notebooks. Text is escaped here, and nowhere else."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

_LEFT = 'style="text-align: left"'


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def link(address: str, text: str) -> str:
    return f'<a href="{escape(address)}">{escape(text)}</a>'


def image(address: str, description: str) -> str:
    return f'<img src="{escape(address)}" alt="{escape(description)}">'


def facts(named: Mapping[str, object] | Iterable[tuple[str, object]]) -> str:
    """A table of those that are not empty."""
    rows = [
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(str(fact))}</td></tr>"
        for name, fact in (named.items() if isinstance(named, Mapping) else named)
        if fact
    ]
    return f'<table class="facts">{"".join(rows)}</table>'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""
    lines = [[element("td" if number else "th", cell) for cell in row] for number, row in enumerate(rows)]
    return f'<table class="numbers">{"".join("<tr>" + "".join(line) + "</tr>" for line in lines)}</table>'


def warnings(lines: Iterable[str]) -> str:
    items = "".join(element("li", f"Warning: {line}") for line in lines)
    return f'<ul class="warnings">{items}</ul>' if items else ""


def card(title: str, *parts: str) -> str:
    """How a result shows itself in a notebook. The parts are HTML."""
    return f"<div>{element('strong', title)}{''.join(parts)}</div>"
