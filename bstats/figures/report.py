"""``report``: one page, which needs no network, with every figure of one or several B."""

import os
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

import xarray as xr

from bstats.diagnostics.summary import precision_line, tables
from bstats.errors import InputError, require_choice
from bstats.figures import gallery, style
from bstats.figures.diagnose import diagnose
from bstats.figures.sheet import Sheet
from bstats.messages import log, progress
from bstats.paths import PathLike, check_outputs, output_folder, write_text
from bstats.store.b import B

Source = B | PathLike

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1, h2, h3, dd, li, figcaption { overflow-wrap: anywhere; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; }
dt { color: #555; } dd { margin: 0; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem; }
figure { margin: 0 0 2rem; } img { max-width: 100%; max-height: 75rem; }
figcaption { font-size: .9rem; color: #444; } pre { overflow-x: auto; font-size: .8rem; }
nav a { margin-right: .8rem; white-space: nowrap; }
"""


def _about(label: str, tree: xr.DataTree) -> str:
    facts = {
        "Sample": tree.attrs["comment"],
        "Grid": tree.attrs["grid"],
        "Levels": tree.attrs["levels"],
        "Precision": precision_line(tree),
    }
    rows = "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text)
    items = "".join(f"<li>{escape(line)}</li>" for line in tree.attrs["warnings"].splitlines())
    warnings = f'<ul class="warnings">{items}</ul>' if items else "<p>No warnings.</p>"
    numbers = f"<details><summary>Tables</summary><pre>{escape(tables(tree))}</pre></details>"
    return f"<section><h2>{escape(label)}</h2><dl>{rows}</dl>{warnings}{numbers}</section>"


def _title(sheet: Sheet) -> str:
    return sheet.name.replace("_", " ").capitalize().replace("Sigma b", "Standard deviation")


def _figure(sheet: Sheet) -> str:
    links = " · ".join(
        f'<a href="{sheet.name}.{suffix}">{text}</a>'
        for suffix, text in (("pdf", "PDF"), ("csv", "numbers"), ("txt", "caption"))
    )
    image = f'<img src="{sheet.name}.png" alt="{escape(sheet.caption)}">'
    caption = f"<figcaption>{escape(sheet.caption)} {links}</figcaption>"
    return f'<h2 id="{sheet.name}">{_title(sheet)}</h2><figure>{image}{caption}</figure>'


def _own_label(source: Source, number: int) -> str:
    if isinstance(source, B):
        return source.path or f"B {number}"
    return str(source)


def labelled(
    inputs: Source | Iterable[Source] | Mapping[str, Source], labels: Iterable[str] | None = None
) -> dict[str, Source]:
    """Each B under its label: the one given, or its file's name as typed."""
    if isinstance(inputs, Mapping):
        return dict(inputs)
    sources = [inputs] if isinstance(inputs, B | str | os.PathLike) else list(inputs)
    names = list(labels or [_own_label(source, n) for n, source in enumerate(sources, 1)])
    if not sources or len(set(names)) != len(sources) or len(names) != len(sources):
        raise InputError(
            f"There are {len(sources)} B files and {len(set(names))} different labels. Give each B once, "
            "with its own."
        )
    return dict(zip(names, sources, strict=True))


def report(
    inputs: Source | Iterable[Source] | Mapping[str, Source],
    output: PathLike,
    *,
    labels: list[str] | None = None,
    width: str = "double",
    precision: float = 0.02,
) -> Path:
    """Write ``index.html`` and its figures into a folder, and return the page's path."""
    require_choice("--width", width, style.WIDTHS)
    sources, folder = labelled(inputs, labels), output_folder(output)
    trees = {label: diagnose(source, precision=precision) for label, source in sources.items()}
    sheets, page = gallery.sheets(trees), folder / "index.html"
    check_outputs([page, *(file for sheet in sheets for file in sheet.files(folder))], sources.values())
    with progress("Drawing", len(sheets)) as advance:
        for sheet in sheets:
            sheet.save(folder, width)
            advance(1)
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>Background-error statistics</title><style>{_STYLE}</style></head><body>",
        "<h1>Background-error statistics</h1>",
        *(_about(label, tree) for label, tree in trees.items()),
        "<h2>Figures</h2><nav>" + " ".join(f'<a href="#{s.name}">{_title(s)}</a>' for s in sheets) + "</nav>",
        *map(_figure, sheets),
        "</body></html>\n",
    ]
    write_text(page, "\n".join(parts))
    log.info("Wrote %s", page)
    return page
