"""``report``: one page, which needs no network, with every figure of one or several B."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import xarray as xr

from bstats import html, ranges
from bstats.diagnostics import glance
from bstats.diagnostics.summary import precision_line, tables
from bstats.errors import InputError, require_choice
from bstats.figures import gallery, page, presentation
from bstats.figures.curves import REFERENCE
from bstats.figures.diagnose import diagnose
from bstats.figures.limits import VERTICAL, Given, parsed
from bstats.figures.sheet import Sheet
from bstats.messages import log, progress
from bstats.parsing import Words, words
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.store import netcdf
from bstats.store.b import B, parts_of
from bstats.variables import own_variables

Source = B | PathLike


def _about(label: str, tree: xr.DataTree) -> str:
    facts = {
        "Sample": tree.attrs["comment"],
        "Grid": tree.attrs["grid"],
        "Levels": tree.attrs["levels"],
        "Precision": precision_line(tree),
    }
    warnings = html.warnings(tree.attrs["warnings"].splitlines()) or "<p>No warnings.</p>"
    numbers = f"<details><summary>Tables</summary>{html.element('pre', tables(tree))}</details>"
    methods = html.element("h4", "Methods") + html.element("p", tree.attrs.get("methods", ""))
    return f"<section>{html.element('h3', label)}{html.facts(facts)}{warnings}{methods}{numbers}</section>"


def _title(sheet: Sheet) -> str:
    return sheet.name.replace("_", " ").capitalize().replace("Sigma b", "Standard deviation")


def _write_page(path: Path, trees: gallery.Trees, sheets: list[Sheet]) -> None:
    """Write the report's page. The figures come first, and what each B was made from last."""
    count = sum(len(tree.attrs["warnings"].splitlines()) for tree in trees.values())
    samples = f"Samples, methods and warnings ({count})"
    notes = gallery.caveat(tree.attrs["comment"] for tree in trees.values()), presentation.current().note
    links = [html.link(f"#{sheet.name}", _title(sheet)) for sheet in sheets] + [
        html.link("#samples", samples)
    ]
    parts = [html.element("p", note) for note in notes if note]
    parts.append(f"<nav>{' '.join(links)}</nav>")
    if len(rows := glance.glance(trees)) > 1:
        parts += [html.element("h2", glance.TITLE), html.table(rows)]
    if controls := [
        f"{label}: {tree.attrs['control']}" for label, tree in trees.items() if "control" in tree.attrs
    ]:
        parts += [
            html.element("h2", "What the classes show"),
            *(html.element("p", text) for text in controls),
        ]
    for sheet in sheets:
        parts += [f'<h2 id="{sheet.name}">{_title(sheet)}</h2>', page.figure(sheet.place(path.parent), path)]
    parts += [f'<h2 id="samples">{samples}</h2>', *(_about(label, tree) for label, tree in trees.items())]
    page.write(path, "Background-error statistics", parts)


def _own_label(source: Source | xr.DataTree, number: int) -> str:
    if isinstance(source, B):
        return source.path or f"B {number}"
    if isinstance(source, xr.DataTree):
        return f"B {number}"
    return str(source)


def labelled(
    inputs: Source | Iterable[Source] | Mapping[str, Source], labels: Iterable[str] | None = None
) -> dict[str, Source]:
    """Each B under its label: the one given, or its file's name as typed."""
    if isinstance(inputs, Mapping) and not isinstance(inputs, xr.DataTree):
        return dict(inputs)
    sources = [inputs] if isinstance(inputs, B | xr.DataTree | str | os.PathLike) else list(inputs)
    names = list(labels or [_own_label(source, n) for n, source in enumerate(sources, 1)])
    if not sources or len(set(names)) != len(sources) or len(names) != len(sources):
        raise InputError(
            f"There are {len(sources)} B files and {len(set(names))} different labels. Give each B once, "
            "with its own."
        )
    return dict(zip(names, sources, strict=True))


def _with_periods(sources: dict[str, Source]) -> dict[str, Source]:
    """A lone B that has a B for each hour, month or season stands for those, so that they are compared."""
    (source, *others) = sources.values()
    is_ours = isinstance(source, B) or (
        isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "B"
    )
    return (dict(parts_of(source, "periods")) if is_ours and not others else {}) or sources


def _diagnosed(sources: dict[str, Source], precision: float, has_reference: bool) -> gallery.Trees:
    trees = {label: diagnose(source, precision=precision) for label, source in sources.items()}
    if has_reference:
        trees[REFERENCE] = trees[REFERENCE].copy()
        trees[REFERENCE].attrs[REFERENCE] = "true"
    return trees


def _chosen_sheets(trees: gallery.Trees, only: Words | None) -> list[Sheet]:
    """The figures to draw. A name of a figure or of a limit that fits none of them is refused."""
    sheets = gallery.sheets(trees)
    if only is not None:
        for name in (wanted := words(only)):
            require_choice("--only", name, [sheet.name for sheet in sheets])
        sheets = [sheet for sheet in sheets if sheet.name in wanted]
    for name in presentation.current().limits:
        require_choice("--limits", name, [VERTICAL, *(n for sheet in sheets for n in sheet.limit_names())])
    return sheets


@own_variables()
def report(
    inputs: Source | Iterable[Source] | Mapping[str, Source],
    output: PathLike,
    *,
    labels: list[str] | None = None,
    width: str | None = None,
    precision: float = 0.02,
    reference: Source | None = None,
    only: Words | None = None,
    fields: Words | None = None,
    vertical: str | None = None,
    limits: Given | None = None,
    style: PathLike | None = None,
) -> Path:
    """Write ``index.html`` and its figures into a folder, and return the page's path.

    Each input is a B, its file, or what ``diagnose`` returned. ``reference``, such as the operational B, is
    drawn in black. ``only`` names the figures to draw, such as "sigma_b,spectrum", and ``fields`` their
    panels, in order. ``width`` is "single" or "double", and ``vertical`` "pressure", "level" or "height".
    ``limits`` are in the units that are drawn, as in ``{"vertical": (1000, 200), "sigma_b.t": (0, 1.5)}``.
    ``style`` is a matplotlib style file.
    """
    ranges.check(precision=precision)
    look = {"width": width, "vertical": vertical}
    with presentation.presented(style, **look, fields=words(fields or ()), limits=parsed(limits)):
        sources, folder = _with_periods(labelled(inputs, labels)), output_folder(output)
        if reference is not None:
            if REFERENCE in sources:
                raise InputError(f"The label '{REFERENCE}' is that of --reference. Give the other B another.")
            sources = {REFERENCE: reference} | sources
        trees = _diagnosed(sources, precision, reference is not None)
        sheets, path = _chosen_sheets(trees, only), folder / page.NAME
        files = [file for sheet in sheets for file in sheet.place(folder).files]
        check_outputs([path, *files], [*sources.values(), style])
        with progress("Drawing", len(sheets)) as advance:
            for sheet in sheets:
                sheet.save(folder)
                advance(1)
        _write_page(path, trees, sheets)
    log.info("Wrote %s", path)
    return path
