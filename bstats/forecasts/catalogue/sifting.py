"""Setting aside what lies among members and is none: derived products, and the forecasts of other nests."""

import math
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from bstats.forecasts.catalogue.forecast import grouped, paths_of
from bstats.formats import archives, products
from bstats.formats.fields import Field, Kind
from bstats.geometry.grid import Grid
from bstats.messages import log


def _kinds(fields: list[Field]) -> list[Kind]:
    return list({id(item.kind): item.kind for item in fields}.values())


def _telling(kinds: list[Kind]) -> list[Kind]:
    """The kinds of field that make a forecast: those of the upper air, if there are any."""
    return [kind for kind in kinds if kind.aloft] or kinds


def without_products(fields: list[Field], wanted: str | None = None) -> list[Field]:
    """The fields without means and spreads.

    Those are kept only if there is nothing better, as when one is given as a background.
    """
    kinds = _kinds(fields)
    if not any(kind.product for kind in kinds):
        return fields

    def rank(kind: Kind) -> int:
        if kind.product in (wanted, None, products.START):
            return 0
        return 1 if kind.product in products.STATES else 2

    best = min(map(rank, _telling(kinds)))
    paths = {item.source.path for item in fields if item.kind.aloft and item.kind.product is None}
    run_folders = {folder for path in paths for folder in (Path(path).parent, archives.outer(path).parent)}
    starts = {item.source.path for item in fields if item.kind.product == products.START}
    superseded = {path for path in starts if Path(path).parent in run_folders}
    parts = grouped(fields, lambda item: rank(item.kind) > best or item.source.path in superseded)
    for product, items in grouped(parts.get(True, []), lambda item: item.kind.product).items():
        log.warning("Left out, as it is no member (%s): %s in %s.", product, _names(items), paths_of(items))
    return parts[False]


def _names(fields: list[Field]) -> str:
    names = sorted({item.kind.name for item in fields})
    return ", ".join(names) if len(names) < 6 else "the fields"


def _layout(kind: Kind) -> tuple[int, float, Hashable]:
    """A key for a nest that stays the same when it moves. The outermost sorts first."""
    grid = kind.grid
    if not isinstance(grid, Grid):
        return kind.domain, -math.inf, str(grid)
    metres = grid.dy * (111e3 if grid.projection.angular else 1)
    return kind.domain, -float(f"{metres:.2g}"), grid.shape


def one_domain(fields: list[Field]) -> list[Field]:
    """The fields of the outermost nest, if there are several.

    A stray member on another grid is no nest, and stays to be refused.
    """
    kinds = _kinds(fields)
    layouts = {id(kind): _layout(kind) for kind in kinds}
    telling = {id(kind) for kind in _telling(kinds) if not isinstance(kind.grid, str)}
    if len({layouts[kind] for kind in telling}) < 2:
        return fields
    domains = grouped(
        (item for item in fields if id(item.kind) in telling), lambda item: layouts[id(item.kind)]
    )
    holders = {
        layout: Counter((item.valid, item.lead, item.member, item.key) for item in items)
        for layout, items in domains.items()
    }
    main = min(domains, key=lambda layout: (layout[0], -max(holders[layout].values()), layout[1]))
    nests = {
        layout
        for layout in domains.keys() - {main}
        if layout[0] != main[0] or _mirrors(holders[layout], holders[main], domains[layout])
    }
    for layout in nests:
        log.warning(
            "The inputs are of several domains, and this one is used: %s. Left out: %s. To use those, give "
            "them alone, by a glob.",
            domains[main][0].kind.grid,
            paths_of(domains[layout]),
        )
    numbers = {layout[0] for layout in nests} - {main[0]}
    return [
        item for item in fields if layouts[id(item.kind)] not in nests and item.kind.domain not in numbers
    ]


def _mirrors(ours: Counter[Any], theirs: Counter[Any], fields: list[Field]) -> bool:
    """Whether two grids have the same fields equally often, and not just in one unnumbered file each."""
    shared = ours.keys() & theirs.keys()
    several = fields[0].member is not None or len({item.source.path for item in fields}) > 1
    return several and bool(shared) and all(ours[slot] == theirs[slot] for slot in shared)
