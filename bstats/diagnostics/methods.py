"""A paragraph for a paper's methods section: the data, the sample, the method, and the choices that acted."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from bstats.covariance.coriolis import span
from bstats.store.b import B
from bstats.variables import WIND, describe
from bstats.version import __version__

_SAMPLES = {
    "members": "the members' deviations from their ensemble mean",
    "pairs": "differences between members, divided by √2",
    "nmc": "differences between forecasts of two leads that are valid at the same time (the NMC method), "
    "divided by √2",
    "lagged": "differences between successive times, divided by √2, which show the change of the weather and "
    "not forecast error",
}


def methods(b: B, independent_dates: float | None, counted: bool) -> str:
    """The paragraph. ``counted`` says whether the diagnostics have the sample's own statistics."""
    changes = [f"B was then {change}." for change in b.provenance.options.get("changes", ())]
    if b.setup.differences is None:
        origin = f"The background-error covariance was not estimated here ({b.provenance.summary})."
        return " ".join([origin, *changes])
    method = _plain if b.setup.plain else _shrunk
    parts = [
        _data(b),
        _classes(b),
        _balance(b),
        method(b.provenance.options),
        iter(changes),
        _diagnostics(b, independent_dates, counted),
    ]
    return " ".join(sentence for part in parts for sentence in part)


def _data(b: B) -> Iterator[str]:
    setup, provenance = b.setup, b.provenance
    members = Counter(forecast["time"] for forecast in provenance.forecasts)
    times, counts = sorted(members), sorted(set(members.values()))
    size = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    when = f"{size} at each of {len(times)} times, from {times[0]} to {times[-1]}"
    yield (
        f"Background-error statistics were computed with bstats {__version__} from "
        f"{len(provenance.forecasts)} "
        f"{'synthetic ' * provenance.synthetic}forecasts ({when if len(times) > 1 else times[0]})."
    )
    names = dict.fromkeys("wind" if name in WIND else describe(name).meaning for name in b.variables)
    if setup.period is not None:
        yield f"They were all valid in the {setup.by} {setup.period}."
    yield (
        f"B's fields ({', '.join(names)}) are on {len(b.levels)} {b.levels.kind} levels and one grid "
        f"({b.grid})."
    )
    if setup.onto:
        yield "The forecasts were interpolated to that grid."
    if provenance.options.get("time_lagged"):
        yield "Members of several starts that were valid together formed one time-lagged ensemble."
    yield f"The errors were sampled by {_SAMPLES[str(setup.differences)]}."
    yield f"That gives {provenance.samples:.4g} independent samples."
    if merged := provenance.options.get("merged"):
        yield (
            "They were merged from parts with the weights "
            f"{', '.join(f'{w:.3g}' for w in merged['weights'])}."
        )
    yield f"The outer {setup.rim} points were left out." if setup.rim else "No boundary zone was left out."


def _classes(b: B) -> Iterator[str]:
    setup, options = b.setup, b.provenance.options
    if setup.class_name is None:
        return
    yield f"The statistics are those of the class '{setup.class_name}', on {options['area']:.1%} of the area."
    if list(rules := options.get("classes", {})) != ["rain", "clear"]:
        yield f"The classes were, in order: {'; '.join(f'{name}, {rule}' for name, rule in rules.items())}."
    if rain := setup.rain:
        measure = rain["measure"].removeprefix("the ")
        yield (
            f"It rained where the {measure} ({rain['field']}) exceeded {rain['threshold']:g} {rain['unit']}."
        )
    if setup.moving_masks:
        yield "A column belonged to a class only if it did so in both forecasts of a pair."
    if setup.mask_correction:
        yield "The mask was a window that rises from the class's edge, so the class's interior counts most."
    else:
        yield (
            "Fields were multiplied by the mask, blurred by a 5x5 Gaussian, and variances divided by its "
            "area."
        )
    if b.control is not None:
        yield (
            "As a control, the same was done with each sample's masks mirrored and shifted off their own "
            "places."
        )
    if setup.strength is not None:
        yield (
            f"Twin experiments on members left out gave the class a strength of {setup.strength:g} in an "
            "analysis."
        )


def _balance(b: B) -> Iterator[str]:
    setup = b.setup
    yield (
        "B follows Berre (2000): it is homogeneous and isotropic, with vertical covariances and balance "
        "regressions for each total wavenumber."
    )
    if setup.truncation is not None:
        yield f"It was truncated at wavenumber {setup.truncation}."
    if b.layout.has_wind and setup.local_coriolis:
        yield (
            "The balanced geopotential was the stream function times the local Coriolis parameter, "
            f"{span(b.grid)}."
        )
    elif b.layout.has_wind:
        f = "regressed for each wavenumber" if setup.balance == "regressed" else f"{b.coriolis[-1]:.3g} s⁻¹"
        yield f"The balanced geopotential was the stream function times one Coriolis parameter ({f})."
    for name, links in setup.predictors.items():
        yield f"The predictors of {name} were restricted to {' and '.join(links) or 'none'}."


def _plain(options: dict[str, Any]) -> Iterator[str]:
    zone = " by ".join(map(str, options["extension"]))
    yield f"Fields were made periodic by splines across an extension zone of {zone} points."
    yield "The regressions were plain least squares, and nothing was shrunk."


def _shrunk(options: dict[str, Any]) -> Iterator[str]:
    if "constants" not in options:
        yield "It was made by an earlier release's estimator, which did not record its choices."
        return
    constants = options["constants"]
    yield (
        f"Fields were tapered over {constants['taper_fraction']:.0%} of each side, and over at most "
        f"{constants['widest_taper']} points. The taper's mixing of wavenumbers was undone by "
        f"{constants['unmixing_steps']} Richardson-Lucy steps, and the spectra were calibrated to the "
        "variances of "
        "the fields and their gradients on the grid."
    )
    yield (
        f"Correlations were estimated in {len(options['bands'])} bands of wavenumber, and shrunk by "
        f"{constants['folds']}-fold cross-validation."
    )
    pooling = options["pooling"]["balance"]
    yield f"A band took {min(pooling):.0%} to {max(pooling):.0%} of its balance from its neighbours."
    if options["ridge"]:
        yield f"The median ridge penalties over the bands were {_medians(options['ridge'], 'infinite')}."
    if options["localisation"]:
        yield (
            "The median depths of vertical localisation, in ln p, were "
            f"{_medians(options['localisation'], 'none')}."
        )
    listed = "; ".join(f"{name.replace('_', ' ')} {_number(value)}" for name, value in constants.items())
    yield f"The estimator's constants were: {listed}."


def _medians(by_name: dict[str, list[float | None]], infinite: str) -> str:
    """The median of each list, in which None stands for infinity."""
    ordered = {name: sorted(np.inf if x is None else x for x in values) for name, values in by_name.items()}
    middles = {name: values[len(values) // 2] for name, values in ordered.items()}
    return ", ".join(
        f"{infinite if np.isinf(x) else format(x, 'g')} for {name}" for name, x in middles.items()
    )


def _number(value: float | list[float | None] | None) -> str:
    if not isinstance(value, list):
        return "infinity" if value is None else f"{value:.4g}"
    if len(value) > 5:
        return f"{_number(value[0])}, {_number(value[1])}, ..., {_number(value[-2])}, {_number(value[-1])}"
    return ", ".join(map(_number, value))


def _diagnostics(b: B, independent_dates: float | None, counted: bool) -> Iterator[str]:
    yield "Length-scales are Daley's."
    if counted:
        yield "Vertical correlations, cross-covariances and spectra are the sample's own, and not shrunk."
    if b.moments is None:
        return
    units = (
        "members"
        if independent_dates is None
        else f"dates, which were worth {independent_dates:.3g} independent ones"
    )
    yield (
        f"The 95% intervals of standard deviations and length-scales are from the variation between {units}."
    )
    yield (
        "Those of explained variances reach from the score of a fit on samples left out to that of least "
        "squares "
        "on its own samples, and add 1.96 standard errors at each end."
    )
