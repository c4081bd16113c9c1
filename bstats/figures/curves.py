"""What the figures of lines share. Any number of B can be overlaid, also of other domains and levels."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast

import xarray as xr
from matplotlib.axes import Axes

from bstats import variables
from bstats.errors import InputError
from bstats.figures import style
from bstats.geometry.levels import nearest_in_log
from bstats.store.netcdf import declared_in

Diagnostics = xr.DataTree | Mapping[str, xr.DataTree]

F = TypeVar("F", bound=Callable[..., Any])

REFERENCE = "reference"  # an attribute of the diagnostics of a B that the others are measured against
REFERENCE_LOOK = {"color": "0.15", "linestyle": "-"}
CONTROL_LOOK = {"linestyle": (0, (1, 1)), "linewidth": 0.9, "alpha": 0.8, "marker": ""}
ALL_COLUMNS_LOOK = {"linestyle": "none", "marker": "x", "markersize": 2.5, "markeredgewidth": 0.5}
TOTAL_LOOK = {"color": "0.15", "linestyle": "-"}
# Predictors have Tol's colours, which no B has. Dots are left to the controls, and a full line to the total.
PREDICTOR_COLOURS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499")
PREDICTOR_DASHES = (
    (0, (5, 1.5)),
    (0, (2.2, 1.2)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (8, 1.5)),
    (0, (4, 1, 1, 1, 1, 1)),
)


@dataclass(frozen=True)
class Curve:
    """One diagnostic of one field, from one B."""

    values: xr.DataArray
    tree: xr.DataTree
    label: str
    look: dict[str, Any]
    legend: str  # the label, unless there is nothing to tell the curve from

    def beside(self, group: str) -> xr.DataArray | None:
        """The same field in another group of the diagnostics, if that has it."""
        node = self.tree.children.get(group)
        if node is None or self.values.name not in node.data_vars:
            return None
        return node.dataset[self.values.name]

    def companion(self, group: str, word: str, look: dict[str, Any]) -> "Curve | None":
        """The same field in another group, as a curve of its own that is named after this one."""
        if (values := self.beside(group)) is None:
            return None
        label = f"{self.label}: {word}" if self.legend else word
        return Curve(values, self.tree, label, self.look | look, label)


def _by_label(diagnostics: Diagnostics) -> Mapping[str, xr.DataTree]:
    return {"": diagnostics} if isinstance(diagnostics, xr.DataTree) else diagnostics


def figure(function: F) -> F:
    """Decorate a function that draws diagnostics, so that it has our style and knows their own variables."""

    @style.styled
    @wraps(function)
    def inside(diagnostics: Diagnostics, *args: Any, **kwargs: Any) -> Any:
        for tree in _by_label(diagnostics).values():
            declared_in(tree.attrs)
        return function(diagnostics, *args, **kwargs)

    return cast(F, inside)


def curves_of(diagnostics: Diagnostics, group: str, field: str) -> list[Curve]:
    """A curve for every B that has this diagnostic."""
    trees, found, numbers = _by_label(diagnostics), [], count()
    for label, tree in trees.items():
        look = REFERENCE_LOOK if tree.attrs.get(REFERENCE) else style.line(next(numbers))
        if group in tree and field in tree[group].data_vars:
            found.append(
                Curve(tree[group].dataset[field], tree, label, look, label if len(trees) > 1 else "")
            )
    if not found:
        raise InputError(f"The diagnostics have no {group} of '{field}'. Choose a field that B has.")
    return found


class Share(NamedTuple):
    """The share of a variance that one predictor explains, or all together, with what is drawn beside it."""

    curve: Curve
    interval: xr.DataArray | None
    control: Curve | None


def shares_of(diagnostics: Diagnostics, group: str, field: str) -> Iterator[Share]:
    """Explained variances: each predictor's, and their total if there are several.

    Dashes tell the predictors apart. Colour does so too for one B, and for several it tells them apart.
    """
    curves = curves_of(diagnostics, group, field)
    for curve in curves:
        predictors = curve.values["predictor"].values
        used = [n for n in range(len(predictors)) if curve.values.isel(predictor=n).any()]
        for number in used:
            title, kind = _predictor_title(str(predictors[number])), number % len(PREDICTOR_DASHES)
            look = {"color": PREDICTOR_COLOURS[kind], "linestyle": PREDICTOR_DASHES[kind]}
            yield _share(curve, group, number, title, look, len(curves) > 1)
        if len(used) > 1 and (total := curve.beside(f"{group}_total")) is not None:
            yield _share(
                replace(curve, values=total), f"{group}_total", None, "total", TOTAL_LOOK, len(curves) > 1
            )


def _share(
    curve: Curve, group: str, predictor: int | None, title: str, look: dict[str, Any], named: bool
) -> Share:
    def part(values: xr.DataArray) -> xr.DataArray:
        return values if predictor is None else values.isel(predictor=predictor)

    label = f"{curve.label}: {title}" if named else title
    look = curve.look | ({"linestyle": look["linestyle"]} if named else look)
    own = Curve(part(curve.values), curve.tree, label, look, label)
    interval, control = (
        own.beside(f"{group}_interval"),
        own.companion(f"{group}_control", "control", CONTROL_LOOK),
    )
    return Share(
        own,
        None if interval is None else part(interval),
        control and replace(control, values=part(control.values)),
    )


def _predictor_title(predictor: str) -> str:
    """A predictor's name in a legend, with any surface field that its link of the chain holds."""
    link = variables.link_of(predictor)
    with_pressure = any(row.surface and row.link == link for row in variables.TABLE.values())
    return f"{style.title(predictor)} and pressure" if with_pressure else style.title(predictor)


def nearest_level(values: xr.DataArray, pressure_hpa: float) -> xr.DataArray:
    if "level" not in values.dims:
        return values
    return values.isel(level=nearest_in_log(values["pressure"].values / 100, pressure_hpa))


def legend(ax: Axes) -> None:
    lines = [line for line in ax.get_lines() if line.get_gid()]
    if lines:
        ax.legend(lines, [style.literal(line.get_gid()) for line in lines])
