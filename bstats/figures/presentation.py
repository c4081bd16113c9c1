"""What holds for all the figures of one command or recipe. It loads no scientific library."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from bstats.paths import PathLike

TIDY_FOLDER = "numbers"


@dataclass(frozen=True)
class SavedFigure:
    png: Path
    pdf: Path
    numbers: Path
    caption_file: Path
    caption: str

    @property
    def files(self) -> list[Path]:
        return [self.pdf, self.png, self.numbers, self.caption_file]


@dataclass(frozen=True)
class Presentation:
    note: str = ""  # printed on every figure
    tidy: bool = False  # whether numbers and captions have a folder of their own
    saved: list[SavedFigure] = field(default_factory=list)

    def place(self, folder: PathLike, name: str, caption: str) -> SavedFigure:
        """Where a figure's files go."""
        figure, aside = Path(folder, name), Path(folder, TIDY_FOLDER if self.tidy else "", name)
        files = f"{figure}.png", f"{figure}.pdf", f"{aside}.csv", f"{aside}.txt"
        png, pdf, numbers, text = map(Path, files)
        return SavedFigure(png, pdf, numbers, text, f"{caption} {self.note}".strip())


_current: ContextVar[Presentation] = ContextVar("presentation")


def current() -> Presentation:
    return _current.get(Presentation())


@contextmanager
def presented(note: str | None = None, tidy: bool = False) -> Iterator[Presentation]:
    """Inside the block, figures follow these choices as well as any that were made outside it."""
    outer = current()
    token = _current.set(inner := Presentation(note or outer.note, tidy or outer.tidy))
    try:
        yield inner
    finally:
        _current.reset(token)
