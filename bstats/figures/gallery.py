"""The standard set of figures for one or several B."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bstats import variables
from bstats.errors import require_choice
from bstats.figures import matrices, presentation, profiles, scales, style, vertical
from bstats.figures.sheet import FieldPanel, Panel, Sheet
from bstats.messages import log
from bstats.paths import PathLike, output_folder

Trees = Mapping[str, xr.DataTree]
# Of Berre's cross-covariances, those that there is room for with several B.
COMPARED_PAIRS = ("t_pb", "q_d", "q_t")
WITHOUT_VERTICAL = ("spectrum", "explained_variance_by_scale", "convergence")
MOST_COLUMNS = 4


def caveat(comments: Iterable[str]) -> str:
    """What must be said on the figure itself about where the statistics come from."""
    text = " ".join(comments)
    notes = {
        "Synthetic": "Synthetic data",
        "Prescribed": "Prescribed B",
        "; edited": "Edited B",
        "; moved": "B moved from another grid or levels",
        "weather change": "From successive times: weather change, not forecast error",
    }
    return "; ".join(note for mark, note in notes.items() if mark in text)


def _present(trees: Trees, group: str, fields: Iterable[str]) -> list[str]:
    nodes = [tree.children[group].dataset for tree in trees.values() if group in tree.children]
    return [field for field in fields if any(field in node and node[field].notnull().any() for node in nodes)]


def _any_has(trees: Trees, group: str) -> bool:
    return any(group in tree.children for tree in trees.values())


def _of_controls(trees: Trees) -> str:
    """What a caption says of the classes' controls, or of their absence."""
    classes = [tree for tree in trees.values() if "control" in tree.attrs]
    text = " Dotted lines are controls: the same masks, moved to where the class's weather is not."
    if all("sigma_b_control" in tree.children for tree in classes):
        return text if classes else ""
    without = " Without a control, a class's contrasts cannot be told from the effects of its mask."
    return text * _any_has(trees, "sigma_b_control") + without


def _whose(trees: Trees, group: str) -> str:
    """What a caption says of whether a statistic is the sample's own or that of the shrunk B."""
    own = [label for label, tree in trees.items() if f"{group}_of_b" in tree.children]
    if len(own) == len(trees):
        return " The values are the sample's own, and not shrunk as B's are."
    return f" The values are the sample's own for {', '.join(own)}, and otherwise B's." if own else ""


def overlaid(
    trees: Trees, function: Callable[..., Axes], group: str, fields: Iterable[str], **options: Any
) -> list[Panel]:
    """A panel for each field, with a curve for each B."""
    return [
        FieldPanel(one, partial(function, trees, one, **options)) for one in _present(trees, group, fields)
    ]


def side_by_side(
    trees: Trees, function: Callable[..., Axes], group: str, fields: Iterable[str], fewest_levels: int = 2
) -> list[Panel]:
    """A panel for each field and each B; with several B, a row for each field."""

    def draw(label: str, field: str, ax: Axes) -> None:
        function(trees[label], field, ax)
        if len(trees) > 1:
            ax.set_title(f"{style.literal(label)}\n{ax.get_title('left')}")

    panels: list[Panel] = []
    for field in fields:
        labels = [
            label
            for label, tree in trees.items()
            if _present({label: tree}, group, [field]) and tree[group].sizes.get("level", 1) >= fewest_levels
        ]
        if labels:
            panels += [
                FieldPanel(field, partial(draw, label, field)) if label in labels else None for label in trees
            ]
    return panels


def sheet(
    trees: Trees, name: str, caption: str, panels: list[Panel], columns: int = 3, aspect: float = 1.05
) -> Sheet:
    """A sheet whose caption ends by saying what each B was made from."""
    comments = {label: tree.attrs["comment"] for label, tree in trees.items()}
    sources = " ".join(f"{label}: {comment}." for label, comment in comments.items())
    if name not in WITHOUT_VERTICAL:
        caption += vertical.in_words(list(trees.values()))
    return Sheet(name, f"{caption} {sources}", panels, columns, aspect, caveat(comments.values()))


def _in_columns(trees: Trees, name: str, caption: str, panels: list[Panel], alone: int = 2) -> Sheet:
    """With a column for each B; a single B has ``alone`` columns."""
    columns = min(len(trees), MOST_COLUMNS) if len(trees) > 1 else alone
    return sheet(trees, name, caption, panels, columns, {2: 0.75, 4: 1.25}.get(columns, 0.95))


def _held(trees: Trees) -> list[str]:
    return list(dict.fromkeys(str(name) for tree in trees.values() for name in tree["sigma_b"].data_vars))


def _chosen_or(usual: Iterable[str]) -> list[str]:
    """The fields of a figure: those that the user chose, or else its usual ones."""
    return list(presentation.current().fields or usual)


def _fields(trees: Trees) -> list[str]:
    """All that any B holds, in the order of the balance chain, without the parts that are derived."""
    held = _held(trees)
    usual = variables.of_kind("wind", "derivative", "scalar")
    names = dict.fromkeys([*(name for name in usual if name in held), *held])
    return [n for n in names if variables.describe(n).kind != "diagnosed" and not variables.is_unbalanced(n)]


def _chain(trees: Trees) -> list[str]:
    """The fields of the balance chain that have levels."""
    return [name for name in _fields(trees) if name not in variables.WIND and not variables.is_surface(name)]


def _with_surface(trees: Trees) -> list[str]:
    """And after them any further variables that have none."""
    further = [name for name in _fields(trees) if variables.is_optional(name) and variables.is_surface(name)]
    return [*_chain(trees), *further]


def _size_and_scale(trees: Trees) -> Iterator[Sheet]:
    fields = _chosen_or(sorted(_fields(trees), key=variables.is_surface))
    caption = "Background-error standard deviation. Bands are 95% intervals."
    if _any_has(trees, "sigma_b_all_columns"):
        caption += " A class's line counts its interior most, and its crosses count all its columns alike."
    caption += _of_controls(trees)
    yield sheet(trees, "sigma_b", caption, overlaid(trees, profiles.sigma_b, "sigma_b", fields), 4, 1.3)

    caption = "Daley's horizontal length-scale. Bands are 95% intervals."
    caption += _of_controls(trees)
    panels = overlaid(trees, profiles.length_scale, "length_scale", fields)
    yield sheet(trees, "length_scale", caption, panels, 4, 1.3)

    caption = (
        "Variance for each unit of ln wavenumber, near 500 hPa. The dot to the left is the variance of the "
        "domain's mean, wavenumber 0, and the percentage is its share of the whole."
    ) + _whose(trees, "spectrum")
    panels = overlaid(
        trees, scales.spectrum, "spectrum", _chosen_or([*variables.WIND, *_with_surface(trees)])
    )
    yield sheet(trees, "spectrum", caption, panels, 2, 0.6)


def _vertical_structure(trees: Trees) -> Iterator[Sheet]:
    chain = [name for name in _chosen_or(_chain(trees)) if not variables.is_surface(name)]
    name, caption = "vertical_correlation", "Vertical correlation with the level nearest to 500 hPa."
    panels = overlaid(trees, profiles.correlation_profile, name, chain)
    yield sheet(
        trees, "correlation_profile", caption + _whose(trees, name) + _of_controls(trees), panels, 4, 1.3
    )

    panels = side_by_side(trees, matrices.vertical_correlation, name, chain)
    yield _in_columns(
        trees, name, "Correlation between levels, over all scales." + _whose(trees, name), panels
    )

    name = "vertical_correlation_by_scale"
    caption = "Correlation with the level nearest to 500 hPa, for each horizontal wavelength." + _whose(
        trees, name
    )
    yield _in_columns(
        trees, name, caption, side_by_side(trees, matrices.vertical_correlation_by_scale, name, chain)
    )


def _cross_covariances(trees: Trees) -> Sheet:
    """Of Berre's variables with their predictors, and of any further one with divergence and humidity."""
    name, panels = "cross_covariance", []
    first, *usual = (n for n in variables.of_kind("derivative", "scalar") if not variables.is_surface(n))
    predictors = [variables.predictor(variables.PSI), *usual]
    pairs = [f"{field}_{earlier}" for n, field in enumerate(usual, 1) for earlier in predictors[:n]]
    pairs = pairs if len(trees) == 1 else list(COMPARED_PAIRS)
    further = [field for field in _chain(trees) if field not in (first, *usual)]
    pairs += [f"{field}_{earlier}" for field in further for earlier in (usual[0], usual[-1])]
    pairs = [
        pair for field in _chosen_or(_chain(trees)) for pair in pairs if pair.rpartition("_")[0] == field
    ]
    for pair in _present(trees, name, pairs):
        largest = max(float(abs(tree[name][pair]).max()) for tree in trees.values() if pair in tree[name])
        panels += side_by_side(trees, partial(matrices.cross_covariance, largest=largest), name, [pair])
    caption = "Covariance between two variables in one column, level by level." + _whose(trees, name)
    return _in_columns(trees, name, caption, panels)


def _balance(trees: Trees) -> Iterator[Sheet]:
    yield _cross_covariances(trees)
    explained: dict[str, tuple[Callable[..., Axes], str]] = {
        "explained_variance": (
            profiles.explained_variance,
            "Share of each variable's variance that the balance explains, by predictor.",
        ),
        "explained_variance_by_scale": (
            scales.explained_variance_by_scale,
            "Share of variance, summed over levels, that the balance explains at each wavelength.",
        ),
        "explained_variance_corrected": (
            partial(profiles.explained_variance, corrected=True),
            "Explained variance without overfitting, which errs on the low side.",
        ),
    }
    for name, (function, caption) in explained.items():
        if _any_has(trees, f"{name}_interval"):
            caption += (
                " Lines are B's values. Bands are 95% intervals, which allow for the bias of a small sample."
            )
            caption += _of_controls(trees)
        caption += " The full line is the total of several predictors."
        panels = side_by_side(trees, function, name, _chosen_or(_with_surface(trees)), fewest_levels=1)
        drawn = _in_columns(trees, name, caption, panels, alone=3)
        narrow = name not in WITHOUT_VERTICAL and drawn.columns <= 3  # profiles need little width
        yield replace(drawn, single_columns=drawn.columns, aspect=1.05) if narrow else drawn


def _sample(trees: Trees) -> Iterator[Sheet]:
    panels = overlaid(trees, scales.convergence, "convergence", _chosen_or(_with_surface(trees)))
    yield sheet(trees, "convergence", "Standard deviation near 500 hPa as samples are added.", panels, 2, 0.6)

    caption = (
        "Skewness and excess kurtosis of the errors; both are zero for a Gaussian. Differences show "
        "no skewness."
    )
    usual = [name for name in _chain(trees) if name != variables.control(variables.PSI)]
    fields = [name for name in _chosen_or(usual) if not variables.is_surface(name)]
    panels = overlaid(trees, profiles.skewness, "skewness", fields)
    panels += overlaid(trees, profiles.kurtosis, "kurtosis", fields)
    yield sheet(trees, "skewness_and_kurtosis", caption, panels)


def sheets(trees: Trees) -> list[Sheet]:
    """Those that have something to show, in the order of the report."""
    for field in presentation.current().fields:
        require_choice("field", field, _held(trees))
    parts = (_size_and_scale, _vertical_structure, _balance, _sample)
    return [one for part in parts for one in part(trees) if one.panels]


def draw_all(trees: Trees, folder: PathLike) -> None:
    target, every = output_folder(folder), sheets(trees)
    for one in every:
        one.save(target)
    log.info("Drew %d figures in %s", len(every), folder)
