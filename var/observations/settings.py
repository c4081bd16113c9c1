"""The options of observations: their errors and their screening."""

from collections.abc import Mapping
from dataclasses import dataclass

from bstats import ranges
from bstats.parsing import Numbers
from bstats.paths import PathLike
from bstats.settings import Settings, file, option, switch

THINNING = {"aircraft": 25.0, "amv": 50.0, "temp": 10.0}  # km


@dataclass(frozen=True)
class ObservationSettings(Settings):
    """Observations."""

    errors: PathLike | None = file("FILE", "A table of errors, for observations that have none.")
    blacklist: PathLike | None = file("FILE", "A table of stations or types to keep out; see monitor.")
    bias: PathLike | None = file("FILE", "A table of biases by station and variable, to be subtracted.")
    sigmao_coef: float = option(1.0, "X", "Multiply observation errors by this.", check=ranges.FACTOR)
    time_window: float = option(
        3.0, "HOURS", "Use observations within this of the background.", check=ranges.HOURS
    )
    time_check: bool = switch("Reject observations outside the window.", True)
    first_guess_check: float = option(
        5.0, "X", "Reject O-B above X standard deviations; 0: never.", check=ranges.WEIGHT
    )
    thinning: Mapping[str, float] = option(
        {},
        "TYPE=KM",
        f"Default: {', '.join(f'{kind}={km:g}' for kind, km in THINNING.items())}; 0 for none.",
        check=ranges.Range(0, 1e6),
    )
    superob: float = option(
        5.0, "KM", "Average radar gates in boxes of this size.", check=ranges.Range(1e-3, 1e4)
    )
    radar_site: Mapping[str, Numbers] = option(
        {},
        "NAME=LAT,LON,HEIGHT",
        "Where a radar's antenna is, if its volume does not say; NAME is NEXRAD's letters, or the file's.",
        form=dict[str, str],
    )


@dataclass(frozen=True)
class AssimilationSettings(ObservationSettings):
    """Observations."""

    fgat: bool = switch("Of backgrounds at several times, give each observation the nearest.", True)
    radar_humidity: bool = switch("Make humidity from reflectivity that contradicts the background.", True)
