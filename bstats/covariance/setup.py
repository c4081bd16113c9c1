"""The facts about a B that steer later computations. Its provenance, in contrast, is only for people."""

from dataclasses import asdict, dataclass, field
from typing import Any

# The words of a provenance's options, where they are not the fields' names.
RECORDED_AS = {"class_name": "class", "model_sizes": "declared", "rules": "classes"}


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How a B was made, as far as merging it, reading forecasts for it and analysing with it need to know."""

    plain: bool = False  # whether it is Berre's method, and not ours
    differences: str | None = None  # the kind of samples; None if it was not estimated here
    balance: str = "analytic"
    truncation: int | None = None
    predictors: dict[str, list[str]] = field(default_factory=dict)  # of the links whose own were chosen
    local_coriolis: bool = False  # whether the balance with the wind follows f across the domain

    rim: int = 0  # outer points that were left out
    region: list[float] | None = None  # north, west, south and east, if it was cut from a larger grid
    levels: list[Any] | None = None  # their labels, if only some were used
    onto: str | None = None  # the grid in words, if the forecasts were interpolated to it
    model_sizes: list[int] | None = None  # ALADIN's extension zone and truncation, each in x and y
    placed: bool = True  # False if it came from a file that does not say where its grid lies

    class_name: str | None = None  # None for the whole domain
    mask_correction: bool = True
    moving_masks: bool = False  # whether the classes follow the weather
    by_scale: bool = False  # whether an analysis uses the classes scale by scale
    strength: float | None = None  # in files of format version 2: the share of its mask that a class gets
    rain: dict[str, Any] | None = None  # the field, unit and threshold by which rain was told
    rules: dict[str, str] = field(default_factory=dict)  # of all the classes, in order, as they were written

    by: str | None = None  # hour, month or season, if each of those has a B
    period: str | None = None  # which of them this B is of; None for all the forecasts

    sample: str = ""  # a checksum of the forecasts, which the files of one estimate or edit share
    newest: str | None = None  # the latest valid time among them

    def as_options(self) -> dict[str, Any]:
        """The choices among these facts, for a provenance. Those that do not apply are left out."""
        options, usual = asdict(self), asdict(Setup())
        del options["sample"], options["newest"]
        of_classes = ("class_name", "by_scale", "strength", "rain", "moving_masks", "rules")
        for name in ("predictors", "model_sizes", "placed", "by", "period", *of_classes):
            if options[name] == usual[name]:
                del options[name]
        return {RECORDED_AS.get(name, name): value for name, value in options.items()}
