"""What holds for all the figures of one command or recipe. Importing it loads no scientific library."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bstats.errors import require_choice
from bstats.paths import PathLike, existing

TIDY_FOLDER = "numbers"
WIDTHS = {"single": 84 / 25.4, "double": 174 / 25.4}  # journal columns, in inches
VERTICALS = ("pressure", "level", "height")


@dataclass(frozen=True)
class SavedFigure:
    """The files of a figure. One that is too tall for a page is continued in NAME_2, NAME_3 and so on."""

    png: Path
    pdf: Path
    numbers: Path
    caption_file: Path
    caption: str
    parts: int = 1

    def in_parts(self, first: Path) -> list[Path]:
        """The file of each part, given the PNG or PDF of the first."""
        return [first, *(first.with_stem(f"{first.stem}_{number}") for number in range(2, self.parts + 1))]

    @property
    def files(self) -> list[Path]:
        return [*self.in_parts(self.pdf), *self.in_parts(self.png), self.numbers, self.caption_file]

    def remove_later_parts(self) -> None:
        """Remove the further parts of an earlier drawing. Unlike other figures, they have no caption."""
        longer = replace(self, parts=self.parts + 1)
        later = [longer.in_parts(first)[-1] for first in (self.png, self.pdf)]
        if later[0].exists() and not longer.in_parts(self.caption_file)[-1].exists() and later[1].exists():
            for path in later:
                path.unlink()
            longer.remove_later_parts()


@dataclass(frozen=True)
class Presentation:
    """The user's choices of how figures look, and the figures that were saved with them."""

    note: str = ""  # printed on every figure
    tidy: bool = False  # whether numbers and captions have a folder of their own
    width: str = "double"
    style: Mapping[str, Any] = field(default_factory=dict)  # matplotlib settings, which override ours
    vertical: str = "pressure"  # the vertical axis of B's diagnostics
    fields: Sequence[str] = ()  # those of B's diagnostics to draw, in their order; by default all
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    saved: list[SavedFigure] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_choice("--width", self.width, WIDTHS)
        require_choice("--vertical", self.vertical, VERTICALS)

    def place(self, folder: PathLike, name: str, caption: str, parts: int = 1) -> SavedFigure:
        """Where a figure's files go."""
        figure, aside = Path(folder, name), Path(folder, TIDY_FOLDER if self.tidy else "", name)
        files = f"{figure}.png", f"{figure}.pdf", f"{aside}.csv", f"{aside}.txt"
        png, pdf, numbers, text = map(Path, files)
        return SavedFigure(png, pdf, numbers, text, f"{caption} {self.note}".strip(), parts)


_current: ContextVar[Presentation] = ContextVar("presentation")


def current() -> Presentation:
    return _current.get(Presentation())


@contextmanager
def presented(style: PathLike | None = None, **choices: Any) -> Iterator[Presentation]:
    """Inside the block, figures follow these choices as well as any that were made outside it.

    ``style`` is a matplotlib style file, which is read and checked here, once.
    """
    if style is not None:
        from bstats.figures.style_file import read_style  # matplotlib is slow to load

        choices["style"] = read_style(existing(style, "a matplotlib style file"))
    made = {name: choice for name, choice in choices.items() if choice}
    token = _current.set(inner := replace(current(), **made))
    try:
        yield inner
    finally:
        _current.reset(token)
