"""The options of ``estimate``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bstats import ranges
from bstats.errors import InputError
from bstats.forecasts.settings import USUAL_EXTENSION, Choice
from bstats.parsing import Numbers, Words, numbers
from bstats.settings import Settings, one_of, option, part, switch

AUTO = "auto"


@dataclass(frozen=True)
class Method(Settings):
    """The method."""

    plain: bool = switch("Berre's method as published: periodic fields, and regressions in each ring alone.")
    extension: Numbers | None = option(
        None,
        "N[,N]",
        "The extension zone of --plain. Default: the one that FA files state, or else 11.",
        needs="plain",
        check=ranges.OF_ARGUMENTS["extension"],
    )
    rim: int | str = option(
        AUTO,
        "N|auto",
        "Leave out the outer N points; auto finds them from the spread, or with --plain is 0.",
        check=ranges.OF_ARGUMENTS["rim"],
    )
    truncation: int | None = option(None, "K", "Keep total wavenumbers up to K.", check=ranges.COUNT)
    balance: str = option(
        "analytic",
        "KIND",
        "The horizontal balance H: analytic or regressed.",
        check=one_of("analytic", "regressed"),
    )
    coriolis: str = option(
        AUTO,
        "KIND",
        "local lets the balance follow f across the domain, and constant does not. auto asks the sample.",
        check=one_of(AUTO, "local", "constant"),
    )
    predictors: Mapping[str, Words] = option(
        {},
        "NAME=LIST",
        "What explains an added variable, as in rwmr=q,wz or rwmr=none. Default: all before it.",
        form=dict[str, str],
    )
    by: str | None = option(
        None,
        "KIND",
        "Also write a B for each hour, month or season of the valid times.",
        check=one_of("hour", "month", "season"),
    )
    rain_threshold: float | None = option(
        None, "X", "Of --classes rain: in g/kg, dBZ or mm/h, as the rain field is.", check=ranges.ANY
    )
    mask_correction: bool = switch("Take the masks' bias out of the classes.", default=True)
    leave_out: bool = switch(
        "Let an analysis use the classes scale by scale, and not at full strength.", default=True
    )
    control: bool = switch("Also estimate each class with its masks moved to where its weather is not.")

    def __post_init__(self) -> None:
        if self.plain and self.coriolis == "local":
            raise InputError("--coriolis local is no part of Berre's method. Leave it out, or --plain.")

    @property
    def rim_width(self) -> int | None:
        """The points to leave out at the edges; None if they are to be found."""
        if str(self.rim).strip().lower() == AUTO:
            return 0 if self.plain else None
        first, *more = numbers("--rim", self.rim)
        if more:
            raise InputError(f"--rim takes one number of points; got '{self.rim}'.")
        return int(first)

    def zone(self, model_sizes: Sequence[int] | None) -> tuple[int, int] | None:
        """The extension zone of the plain method in x and y: as given, else as the forecasts state it."""
        if not self.plain:
            return None
        if self.extension is None:
            return (model_sizes[0], model_sizes[1]) if model_sizes else (USUAL_EXTENSION, USUAL_EXTENSION)
        widths = numbers("--extension", self.extension)
        if len(widths) > 2:
            raise InputError(f"--extension takes one or two whole numbers; got {self.extension}.")
        return int(widths[0]), int(widths[-1])


@dataclass(frozen=True)
class EstimateSettings(Settings):
    choice: Choice = part(Choice)
    method: Method = part(Method)
