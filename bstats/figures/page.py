"""A page of figures, which needs no network and no script."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from bstats import html
from bstats.figures.presentation import SavedFigure
from bstats.paths import write_text

NAME = "index.html"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1, h2, h3, td, li, figcaption { overflow-wrap: anywhere; }
h1 { line-height: 1.2; }
table { border-collapse: collapse; margin: .5rem 0; } th, td { padding: .1rem 1rem .1rem 0; }
.facts th { font-weight: normal; color: #555; vertical-align: top; white-space: nowrap; }
.numbers { text-align: right; } .numbers th { border-bottom: 1px solid #999; }
.numbers :is(th, td):first-child { text-align: left; }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem; }
.warnings, figcaption { font-size: .9rem; } figcaption { color: #444; }
figure { margin: 0 0 2rem; } img { max-width: 100%; max-height: 60rem; }
pre { overflow-x: auto; font-size: .8rem; } nav a { margin-right: .8rem; white-space: nowrap; }
"""


def address(file: Path, page: Path) -> str:
    return quote(Path(os.path.relpath(file, page.parent)).as_posix())


def figure(saved: SavedFigure, page: Path) -> str:
    """A saved figure with its caption, and links to its other files."""
    files = [("PDF", pdf) for pdf in saved.in_parts(saved.pdf)]
    files += [("numbers", saved.numbers), ("caption", saved.caption_file)]
    links = " · ".join(html.link(address(file, page), text) for text, file in files)
    images = "".join(html.image(address(png, page), saved.caption) for png in saved.in_parts(saved.png))
    return f"<figure>{images}<figcaption>{html.element('span', saved.caption)} {links}</figcaption></figure>"


def write(page: Path, title: str, parts: Iterable[str]) -> None:
    """The parts are HTML."""
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"{html.element('title', title)}<style>{_STYLE}</style></head><body>",
        html.element("h1", title),
        *parts,
        "</body></html>\n",
    ]
    write_text(page, "\n".join(lines))
