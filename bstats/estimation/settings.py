"""The options of ``estimate``."""

from collections.abc import Mapping
from dataclasses import dataclass

from bstats.errors import InputError
from bstats.forecasts.settings import Choice
from bstats.parsing import Words
from bstats.settings import Settings, one_of, option, part, switch

AUTO = "auto"


def _width_or_auto(flag: str, value: int | str) -> None:
    if not (str(value).isdecimal() or value == AUTO):
        raise InputError(f"{flag} takes auto, or a number of points from 0 up; got '{value}'.")


def _at_least_one(flag: str, value: int) -> None:
    if value < 1:
        raise InputError(f"{flag} must be 1 or more; got {value}.")


@dataclass(frozen=True)
class Method(Settings):
    """The method."""

    rim: int | str = option(
        AUTO, "N|auto", "Leave out the outer N points; auto finds them from the spread.", check=_width_or_auto
    )
    truncation: int | None = option(None, "K", "Keep total wavenumbers up to K.", check=_at_least_one)
    balance: str = option(
        "analytic",
        "KIND",
        "The horizontal balance H: analytic or regressed.",
        check=one_of("analytic", "regressed"),
    )
    predictors: Mapping[str, Words] = option(
        {},
        "NAME=LIST",
        "What explains an added variable, as in rwmr=q,wz or rwmr=none. Default: all before it.",
        form=dict[str, str],
    )
    rain_threshold: float | None = option(
        None, "X", "Of --classes rain: in g/kg, dBZ or mm/h, as the rain field is."
    )
    mask_correction: bool = switch("Take the masks' bias out of the classes.", default=True)
    leave_out: bool = switch("Find how far an analysis should trust each class.", default=True)


@dataclass(frozen=True)
class EstimateSettings(Settings):
    choice: Choice = part(Choice)
    method: Method = part(Method)
