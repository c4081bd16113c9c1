"""The classes of a heterogeneous B with their weights, and the weight of the lateral boundary zone."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy import ndimage

from bstats.arrays import Array
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import require_same_geometry
from bstats.geometry.windows import rise
from bstats.messages import log
from bstats.store import netcdf
from bstats.store.b import B, as_b, for_time
from var.covariance.by_scale import Share
from var.covariance.class_scales import shares_by_scale
from var.covariance.masks import BACKGROUND, REST, class_mask, is_word
from var.covariance.settings import ClassSettings

MOST_VALUES = 2**25  # of a state whose classes' patterns are kept in single precision


def _shared_out(masks: dict[str, Array], rest: str, shape: tuple[int, int]) -> dict[str, Array]:
    """The weights w_k = m_k / max(Σ m, 1) of the masks m. The class ``rest`` gets what is left of 1."""
    covered = sum(masks.values(), np.zeros(shape))
    if (overlap := covered > 1 + 1e-6).any():
        log.warning(
            "The masks add up to more than 1 on %.1f%% of the domain, and share it in proportion.",
            100 * overlap.mean(),
        )
    weights = {name: mask / np.maximum(covered, 1) for name, mask in masks.items()}
    return weights | {rest: np.where(covered < 1 - 1e-12, 1 - covered, 0)}


def class_weights(
    sources: dict[str, B], state: State, neighbours: list[Forecast], settings: ClassSettings
) -> dict[str, Array]:
    """Smooth weights (y, x) that sum to 1. The key "" is for where no class applies."""
    rest, *more = [name for name, source in settings.mask.items() if is_word(source, REST)] or [""]
    if more:
        raise InputError(f"--mask: both '{rest}' and '{more[0]}' are '{REST}'. Only one class can be.")
    masks = {}
    for name, source in settings.mask.items():
        if name != rest:
            sharp = class_mask(sources[name], source, settings.mask_threshold.get(name), state, neighbours)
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
    """The boundary zone's weight: 0 on the outermost points, rising to 1 at ``width`` points inside."""
    if not 0 < 2 * width < min(shape):
        raise InputError(f"A boundary zone of {width} points does not fit a grid of {shape[1]}x{shape[0]}.")
    y, x = (rise(np.minimum(np.arange(n), np.arange(n)[::-1]), width) for n in shape)
    return np.outer(y, x)


def _sources(
    b: B, settings: ClassSettings, variables: tuple[str, ...], valid: datetime | None
) -> dict[str, B]:
    """The B of each class: as given, or else the one that --b has. That of "" is for where none applies."""
    sources = {name: for_time(as_b(source), valid) for name, source in settings.b_class.items()}
    sources |= {name: b.classes[name] for name in settings.mask if name not in sources and name in b.classes}
    masks = settings.mask.keys()
    if unpaired := (sources.keys() ^ masks) | (settings.mask_threshold.keys() - masks):
        name = min(unpaired)
        raise InputError(
            f"The class '{name}' needs both --b-class {name}=B.{name}.nc and --mask {name}=SOURCE, "
            f"where SOURCE is a file, '{BACKGROUND}' for the class's own rule, or '{REST}'."
        )
    sources[""] = b
    for other in sources.values():
        require_same_geometry(b, other.grid, other.levels, other.name)
        if absent := [name for name in variables if name not in other.variables]:
            raise InputError(
                f"{other.name}: lacks {listing(absent)}, which {b.name} has. Estimate them together."
            )
    return sources


def _whole_domain(b: B, used: list[tuple[B, Array]], variables: tuple[str, ...]) -> B:
    """The whole domain's B: --b, or the file written with it if that is a class's, or the classes' mean."""
    if (name := b.setup.class_name) is None:
        return b
    if b.path is not None:
        path = Path(b.path)
        beside = path.with_name(path.stem.removesuffix(f".{name}") + path.suffix)
        if beside != path and netcdf.kind_of(beside) == "B":
            whole = as_b(beside)
            if whole.setup.sample == b.setup.sample and whole.layout == b.layout:
                log.info("The whole domain's B is %s.", beside)
                return whole
    log.info("--b is a class's, so the mean of the classes stands for the whole domain's B.")
    matrices = np.sum([weight.mean() * own.restricted(variables).matrices for own, weight in used], axis=0)
    return replace(b.restricted(variables), matrices=matrices, moments=None, uncut=None)


def _strength(name: str, b: B, settings: ClassSettings) -> float:
    if not settings.mask or not (name or b.setup.class_name):
        return 1.0
    if settings.class_strength is not None:
        return settings.class_strength
    strength = 1.0 if b.setup.strength is None else b.setup.strength
    if strength == 0:
        log.warning("%s is not used: it gained nothing on members left out. See --class-strength.", b.name)
    elif strength < 1:
        log.info("%s has the strength %g, and the whole domain's B the rest.", b.name, strength)
    return float(strength)


def _at_strengths(used: list[tuple[B, Array]], strengths: list[float], whole: B) -> list[tuple[B, Array]]:
    """Each class's weight times its strength. What that leaves goes to the whole domain's B."""
    own = [
        (one, s * weight) for (one, weight), s in zip(used, strengths, strict=True) if s and one is not whole
    ]
    return [*own, (whole, np.maximum(1 - sum((weight for _, weight in own), np.zeros(whole.grid.shape)), 0))]


def _precision(state: State) -> type:
    """The precision of the classes' patterns. Three digits will do where more would take gigabytes."""
    if state.values.size > MOST_VALUES:
        return np.float16
    return np.float32 if state.large else np.float64


def class_shares(
    b: B,
    state: State,
    neighbours: list[Forecast],
    settings: ClassSettings,
    variables: tuple[str, ...],
    wavelengths: Sequence[float],
) -> list[list[Share]]:
    """The Bs that are used with their patterns: for each window of scale, or once for all."""
    sources = _sources(b, settings, variables, state.forecast.valid)
    weights = class_weights(sources, state, neighbours, settings)
    used = [(sources[name], weight) for name, weight in weights.items()]
    classes = [own for own, _ in used if own.setup.class_name] if settings.mask else []
    if classes and settings.class_strength is None and all(own.setup.by_scale for own in classes):
        log.info("The classes are used scale by scale; see --class-strength.")
        return shares_by_scale(
            used, _whole_domain(b, used, variables), variables, wavelengths, _precision(state)
        )
    if min(strengths := [_strength(name, sources[name], settings) for name in weights]) < 1:
        used = _at_strengths(used, strengths, _whole_domain(b, used, variables))
    if len(used) == 1:
        return [[Share(used[0][0])]]
    return [[Share(own, np.sqrt(weight), masked=True) for own, weight in used]]
