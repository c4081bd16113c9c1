"""The weights of a heterogeneous B's classes, and of the lateral boundary zone."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts import rain
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.planes import read_plane
from bstats.forecasts.state import State
from bstats.geometry.windows import rise
from bstats.messages import log
from var.options import Settings

BACKGROUND, REST = "background", "rest"


def _own_rain(state: State, neighbours: list[Forecast], threshold: float | None) -> Array:
    forecast = replace(state.forecast, fields=dict(state.forecast.fields))
    measure = rain.attach([forecast], [other for other in neighbours if other is not state.forecast])
    amount = state.selection.load(forecast.fields[rain.KEY])
    return np.asarray(amount > (measure.threshold if threshold is None else threshold), float)


def class_weights(state: State, neighbours: list[Forecast], settings: Settings) -> dict[str, Array]:
    """Smooth weights (y, x) that sum to 1. The key "" is for where no class applies."""
    if unpaired := (settings.b_class.keys() ^ settings.mask.keys()) | (
        settings.mask_threshold.keys() - settings.mask.keys()
    ):
        name = min(unpaired)
        raise InputError(
            f"The class '{name}' needs both --b-class {name}=B.{name}.nc and --mask {name}=SOURCE, "
            f"where SOURCE is a file, '{BACKGROUND}' for its own rain, or '{REST}'."
        )
    weights, rest = {}, ""
    for name, source in settings.mask.items():
        word, threshold = source if isinstance(source, str) else None, settings.mask_threshold.get(name)
        if word == REST:
            if rest:
                raise InputError(f"--mask: both '{rest}' and '{name}' are '{REST}'. Only one class can be.")
            rest = name
            continue
        mask = (
            _own_rain(state, neighbours, threshold)
            if word == BACKGROUND
            else read_plane(source, state.grid, threshold)
        )
        weights[name] = ndimage.gaussian_filter(mask, settings.mask_smoothing, mode="nearest")
    covered = sum(weights.values(), np.zeros(state.grid.shape))
    if (overlap := covered > 1 + 1e-6).any():
        log.warning(
            "The masks add up to more than 1 on %.1f%% of the domain, and share it in proportion.",
            100 * overlap.mean(),
        )
    weights = {name: weight / np.maximum(covered, 1) for name, weight in weights.items()}
    weights[rest] = np.where(covered < 1 - 1e-12, 1 - covered, 0)
    for name, weight in weights.items():
        if name and not weight.any():
            log.warning("The class '%s' covers none of the domain, so its B is not used.", name)
        elif settings.mask:
            log.info(
                "%s covers %.1f%% of the domain.",
                f"The class '{name}'" if name else "--b",
                100 * weight.mean(),
            )
    return {name: weight for name, weight in weights.items() if weight.any()}


def boundary_weight(shape: tuple[int, int], width: int) -> Array:
    """0 on the outermost points, rising to 1 at ``width`` points inside."""
    if not 0 < 2 * width < min(shape):
        raise InputError(f"A boundary zone of {width} points does not fit a grid of {shape[1]}x{shape[0]}.")
    y, x = (rise(np.minimum(np.arange(n), np.arange(n)[::-1]), width) for n in shape)
    return np.outer(y, x)
