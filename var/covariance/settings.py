"""The options of each part of the background-error covariance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from bstats import ranges
from bstats.errors import InputError
from bstats.forecasts.settings import TIME_LAGGED
from bstats.parsing import Numbers, numbers
from bstats.settings import Settings, file, one_of, option, part, switch

if TYPE_CHECKING:
    from bstats.forecasts.catalogue import Inputs
    from bstats.forecasts.state.planes import Plane
    from bstats.maps.read import MapSource
    from bstats.paths import PathLike
    from bstats.store.b import B

USUAL_BETA = 2.0  # HIRLAM's second configuration, in which the static B and the ensemble count alike
BAND_EDGE = 4  # the wavelength between two bands of scales, over the shorter one's localisation


@dataclass(frozen=True)
class StaticSettings(Settings):
    """The static B."""

    rednmc: float = option(1.0, "X", "Multiply sigma_b by this.", check=ranges.FACTOR)
    extension: int | None = option(
        None, "N", "Width of the extension zone. Default: from B's correlations.", check=ranges.POINTS
    )
    edge_zone: int = option(
        0, "N", "Bring increments to zero across N points at the edges.", check=ranges.POINTS
    )


@dataclass(frozen=True)
class ClassSettings(Settings):
    """Classes, for a heterogeneous B."""

    b_class: "Mapping[str, B | PathLike]" = file(
        "NAME=B.nc",
        "The B of a class; may be repeated. Default: the one that was saved with --b.",
        dict[str, str],
    )
    mask: "Mapping[str, Plane]" = file(
        "NAME=SOURCE",
        "Where it applies: a field, a radar volume, 'background' for the class's rule, or 'rest'.",
        dict[str, str],
    )
    mask_threshold: Mapping[str, float] = option(
        {}, "NAME=X", "The class is where the mask's field, such as radar, exceeds X.", check=ranges.ANY
    )
    mask_smoothing: float = option(
        1.5, "POINTS", "Gaussian width of transitions.", check=ranges.Range(0, 1e4)
    )
    class_strength: float | None = option(
        None,
        "X",
        "From 0 (the whole domain's B) to 1 (each class's own), at all scales. Default: scale by scale.",
        check=ranges.SHARE,
        needs="mask",
    )


@dataclass(frozen=True)
class MapSettings(Settings):
    """Maps of sigma_b."""

    sigma_b: "MapSource | None" = file("FILE", "Maps of sigma_b: ours, or a host's errgrib.")
    sigma_b_mode: str = option(
        "auto",
        "KIND",
        "What they scale: total (the fields), scaled (the control variables), pattern (those, with one map "
        "for all) or constant (nothing). auto goes scale by scale if the file has such maps, else total "
        "where sigmab chose a strength, else scaled.",
        check=one_of("auto", "total", "scaled", "pattern", "constant"),
        needs="sigma_b",
    )
    sigma_b_strength: float | None = option(
        None,
        "X",
        "From 0 (no maps) to 1, for one map of all scales. Default: as sigmab chose for total, else 1.",
        check=ranges.SHARE,
        needs="sigma_b",
    )
    sigma_b_wind: bool = switch("Use the map of wind for vorticity.", needs="sigma_b")
    sigma_b_mean: bool = switch("Use the mean over the file's times.", needs="sigma_b")
    rednmc_q: float | None = option(None, "X", "Take humidity's map as it is, times X.", check=ranges.FACTOR)
    humidity_formula: bool = switch("Humidity's map from the empirical formula.")
    humidity_coefficients: Mapping[str, float] = option(
        {},
        "NAME=X",
        "Change a coefficient of it.",
        needs="humidity_formula",
        flag="--humidity-coefficient",
        check=ranges.Range(-1e6, 1e6),
    )

    def __post_init__(self) -> None:
        if self.sigma_b_mode == "total" and not self.may_be_total:
            raise InputError(
                "--sigma-b-wind, --rednmc-q and --humidity-formula act on the control variables. "
                "Leave them out, or use --sigma-b-mode scaled."
            )

    @property
    def may_be_total(self) -> bool:
        """Whether nothing asks for maps of the control variables."""
        of_controls = self.sigma_b_wind or self.rednmc_q is not None or self.humidity_formula
        return not of_controls and self.sigma_b_mode in ("auto", "total")


@dataclass(frozen=True)
class EnsembleSettings(Settings):
    """The ensemble, for a hybrid B."""

    ensemble: "Inputs | None" = file(
        "INPUT",
        "Members for a hybrid analysis; may be repeated. Those on another grid are another ensemble.",
        list[str],
    )
    ensemble_weights: Numbers | None = option(
        None,
        "LIST",
        "Take each --ensemble as an ensemble, with these weights. Default: equal ones.",
        check=ranges.FACTOR,
        needs="ensemble",
    )
    time_lagged: bool = switch(TIME_LAGGED, needs="ensemble")
    beta_static: float | None = option(
        None,
        "X",
        "The static B counts 1/X. Default: chosen with --localisation auto, else 2.",
        check=ranges.Range(1, math.inf),
        needs="ensemble",
    )
    localisation: Numbers = option(
        "auto",
        "KM|auto",
        "L of exp(-r²/2L²); a list for bands of scales.",
        needs="ensemble",
        check=ranges.Range(1e-3, 1e6, words=("auto",)),
    )
    bands: Numbers | None = option(
        None,
        "LIST",
        "Wavelengths between those bands, in km.",
        needs="ensemble",
        check=ranges.Range(1e-3, 1e6),
    )
    vertical_localisation: float | None = option(
        None,
        "X",
        "Its depth in ln p. Default: chosen with --localisation auto, else none.",
        check=ranges.Range(1e-6, 1e12),
        needs="ensemble",
    )
    shift: float | None = option(
        None,
        "X",
        "Add three copies of the members, shifted by X times L. Default: chosen if --localisation and "
        "--beta-static are, else 0.",
        check=ranges.Range(0, 1e3),
        needs="ensemble",
    )
    ensemble_maps: float | None = option(
        None,
        "X",
        "Scale the static B by the members' spread, at a strength from 0 to 1. Default: as for --shift, "
        "but 0 with maps or classes.",
        check=ranges.SHARE,
        needs="ensemble",
    )
    maps_by_scale: bool = switch(
        "Map that spread scale by scale, as the automatic choice does.", needs="ensemble_maps"
    )
    choice: "PathLike | None" = file(
        "FILE",
        "Take what is not given here from this file of --save-choice, and make no trials.",
        needs="ensemble",
    )
    alpha_variance: "Mapping[str, Plane]" = file(
        "MEMBER=FILE", "A field of that member's variance of alpha.", dict[str, str], needs="ensemble"
    )

    def __post_init__(self) -> None:
        self.wavelengths(self.lengths)

    @property
    def lengths(self) -> list[float]:
        """The localisation's length in metres for each band of scales; none if it is to be chosen."""
        if isinstance(self.localisation, str) and self.localisation.strip().lower() == "auto":
            return []
        return _descending("--localisation", self.localisation)

    def wavelengths(self, lengths: Sequence[float]) -> list[float]:
        """The metres between the bands of scales; by default four times the shorter band's localisation."""
        if self.bands is None:
            return [BAND_EDGE * length for length in lengths[1:]]
        edges = _descending("--bands", self.bands)
        if len(edges) != max(len(lengths) - 1, 0):
            raise InputError("--bands takes one wavelength fewer than --localisation has lengths.")
        return edges


def _descending(flag: str, given: Numbers) -> list[float]:
    values = numbers(flag, given)
    if any(a < b for a, b in pairwise(values)):
        raise InputError(f"{flag} takes lengths in km, the longest first; got {given}.")
    return [1e3 * value for value in values]


@dataclass(frozen=True)
class CovarianceSettings(Settings):
    """The form of the covariance."""

    plain: bool = switch("Use classes, maps and the ensemble in the papers' own forms, with none of ours.")
    static: StaticSettings = part(StaticSettings)
    classes: ClassSettings = part(ClassSettings)
    maps: MapSettings = part(MapSettings)
    hybrid: EnsembleSettings = part(EnsembleSettings)

    def additions(self) -> str:
        """What is added to the static B, in words that follow its description in a caption."""
        added = [f"the B of class {name} within its mask" for name in self.classes.mask]
        added += ["maps of sigma_b"] * (self.maps.sigma_b is not None)
        added += ["an ensemble's covariance"] * (self.hybrid.ensemble is not None)
        return f"; with {' and '.join(added)}" if added else ""

    def __post_init__(self) -> None:
        ours = {
            "--class-strength": self.classes.class_strength not in (None, 1),
            "--sigma-b-strength": self.maps.sigma_b_strength not in (None, 1),
            "--sigma-b-mode total": self.maps.sigma_b_mode == "total",
            "--localisation with several lengths": len(self.hybrid.lengths) > 1,
            "--vertical-localisation": self.hybrid.vertical_localisation,
            "--shift": self.hybrid.shift,
            "--ensemble-maps": self.hybrid.ensemble_maps,
        }
        if self.plain and (asked := [flag for flag, given in ours.items() if given]):
            raise InputError(f"{asked[0]} is no part of the papers' forms. Leave it out, or --plain.")

    @property
    def completed(self) -> "CovarianceSettings":
        """These settings, with the values that some of them imply for others."""
        if self.plain:
            mode = "scaled" if self.maps.sigma_b_mode == "auto" else self.maps.sigma_b_mode
            return self.changed(
                class_strength=1.0, sigma_b_mode=mode, beta_static=self.hybrid.beta_static or USUAL_BETA
            )
        has_pattern = self.maps.sigma_b is not None or self.maps.humidity_formula or self.classes.mask
        if has_pattern and self.hybrid.ensemble_maps is None:  # the hybrid is not to add maps of its own
            return self.changed(ensemble_maps=0.0)
        return self
