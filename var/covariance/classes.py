"""The weights of a heterogeneous B's classes, and of the lateral boundary zone."""

import os

import numpy as np
from scipy import ndimage

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.planes import Plane, read_plane
from bstats.forecasts.state import State
from bstats.geometry.windows import rise
from bstats.messages import log
from bstats.paths import existing
from var.covariance.settings import ClassSettings
from var.observations.echoes import rain_field
from var.observations.radar.mask import rain_mask
from var.observations.radar.volume import volume_format

BACKGROUND, REST = "background", "rest"


def _require_pairs(settings: ClassSettings) -> None:
    masks = settings.mask.keys()
    if unpaired := (settings.b_class.keys() ^ masks) | (settings.mask_threshold.keys() - masks):
        name = min(unpaired)
        raise InputError(
            f"The class '{name}' needs both --b-class {name}=B.{name}.nc and --mask {name}=SOURCE, "
            f"where SOURCE is a file, '{BACKGROUND}' for its own rain, or '{REST}'."
        )


def _is_word(source: Plane, word: str) -> bool:
    return isinstance(source, str) and source == word


def _mask(source: Plane, threshold: float | None, state: State, neighbours: list[Forecast]) -> Array:
    if _is_word(source, BACKGROUND):
        amount, measure = rain_field(state, neighbours)
        return np.asarray(amount > (measure.threshold if threshold is None else threshold), float)
    if isinstance(source, str | os.PathLike) and volume_format(path := existing(source, "a mask")):
        return rain_mask(path, state.grid, threshold)
    return read_plane(source, state.grid, threshold)


def _shared_out(masks: dict[str, Array], rest: str, shape: tuple[int, int]) -> dict[str, Array]:
    """w_k = m_k / max(Σ m, 1), and ``rest`` has what is left of 1."""
    covered = sum(masks.values(), np.zeros(shape))
    if (overlap := covered > 1 + 1e-6).any():
        log.warning(
            "The masks add up to more than 1 on %.1f%% of the domain, and share it in proportion.",
            100 * overlap.mean(),
        )
    weights = {name: mask / np.maximum(covered, 1) for name, mask in masks.items()}
    return weights | {rest: np.where(covered < 1 - 1e-12, 1 - covered, 0)}


def class_weights(state: State, neighbours: list[Forecast], settings: ClassSettings) -> dict[str, Array]:
    """Smooth weights (y, x) that sum to 1. The key "" is for where no class applies."""
    _require_pairs(settings)
    rest, *more = [name for name, source in settings.mask.items() if _is_word(source, REST)] or [""]
    if more:
        raise InputError(f"--mask: both '{rest}' and '{more[0]}' are '{REST}'. Only one class can be.")
    masks = {}
    for name, source in settings.mask.items():
        if name != rest:
            sharp = _mask(source, settings.mask_threshold.get(name), state, neighbours)
            masks[name] = ndimage.gaussian_filter(sharp, settings.mask_smoothing, mode="nearest")
    weights = _shared_out(masks, rest, state.grid.shape)
    for name, weight in weights.items():
        if name and not weight.any():
            log.warning("The class '%s' covers none of the domain, so its B is not used.", name)
        elif settings.mask:
            label = f"The class '{name}'" if name else "--b"
            log.info("%s covers %.1f%% of the domain.", label, 100 * weight.mean())
    return {name: weight for name, weight in weights.items() if weight.any()}


def boundary_weight(shape: tuple[int, int], width: int) -> Array:
    """0 on the outermost points, rising to 1 at ``width`` points inside."""
    if not 0 < 2 * width < min(shape):
        raise InputError(f"A boundary zone of {width} points does not fit a grid of {shape[1]}x{shape[0]}.")
    y, x = (rise(np.minimum(np.arange(n), np.arange(n)[::-1]), width) for n in shape)
    return np.outer(y, x)
