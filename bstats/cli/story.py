"""What a recipe tells as it runs, and the page of its results.

A recipe with ``say`` steps is brief: the terminal shows those and each step's result, and the steps' own
notes and warnings go to log.txt.
"""

import io
import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import bstats
from bstats import html
from bstats.cli.keys import keys_of
from bstats.cli.recipe_file import Step
from bstats.errors import InputError
from bstats.figures import page, presentation
from bstats.messages import Prefixed, collected_warnings, log, scores_in_short, tabulated
from bstats.paths import check_outputs, write_text
from bstats.settings import WRITTEN

LOG = "log.txt"
WIDTH = 100  # letters
_MARK = "<!-- bstats run -->"
_PRINTED = ("inspect", "diagnose", "analyse", "single_obs", "tune", "etkf", "eda", "cycle")


def _classes_at_a_glance(b: "bstats.B") -> str:
    from bstats.diagnostics import glance

    every = {"whole domain": b, **b.classes}
    rows = glance.glance({name: bstats.diagnose(one) for name, one in every.items()})
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = [row[0].ljust(widths[0]) + "".join(map(str.rjust, row[1:], widths[1:])) for row in rows]
    return "\n".join([f"{glance.TITLE}:", *lines])


def _result_in_words(step: Step, result: Any) -> str:
    if step.name == "evaluate":
        return tabulated(result)
    if step.name == "verify":
        return scores_in_short(result)
    if step.name == "estimate" and result.classes:
        return _classes_at_a_glance(result)
    return repr(result) if step.name in _PRINTED else ""


@contextmanager
def _logged_to(path: Path) -> Iterator[None]:
    """Notes and warnings go to a file, and not where they went before. It is written on failure too."""
    before = log.handlers, log.propagate, log.level
    handler = logging.StreamHandler(text := io.StringIO())
    handler.setFormatter(Prefixed())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers, log.propagate, level = before
        log.setLevel(level)
        write_text(path, text.getvalue())


def _outputs(step: Step) -> list[str]:
    keys = keys_of(step.function)
    return [key for key in step.arguments if keys[key].role == WRITTEN]


def _free_page(folder: Path, written: list[Path]) -> Path:
    """The page takes the place of no file but that of an earlier run."""
    for path in (folder / page.NAME, folder / "results.html"):
        if path not in written and (not path.is_file() or _MARK.encode() in path.read_bytes()):
            return path
    raise InputError(f"{folder}: {page.NAME} and results.html are both taken there. Choose another folder.")


class Story:
    """Takes a recipe's steps, and writes the page."""

    def __init__(self, title: str, steps: list[Step], folder: Path, inputs: list[Path]) -> None:
        self._title, self._steps, self._folder = title, steps, folder
        self._brief = any(step.name == "say" for step in steps)
        self._quiet = log.level >= logging.WARNING
        written = [Path(step.arguments[key]) for step in steps for key in _outputs(step)]
        written += [Path(step.arguments["output"], page.NAME) for step in steps if step.name == "report"]
        self._page = _free_page(folder, written)
        if self._brief and folder / LOG in written:
            raise InputError(
                f"{folder / LOG}: is the log of a recipe that has 'say'. Give the output another name."
            )
        check_outputs([self._page, folder / LOG if self._brief else None], inputs)
        self._parts = [_MARK]

    def tell(self) -> None:
        log.info("%s", self._title)
        aside = _logged_to(self._folder / LOG) if self._brief else nullcontext()
        with aside, collected_warnings() as warnings:
            for number, step in enumerate(self._steps, 1):
                log.info("\nStep %d of %d: %s", number, len(self._steps), step.name)
                self._take(step)
        if warnings:
            self._parts += ['<h2 id="warnings">Warnings</h2>', html.warnings(dict.fromkeys(warnings))]
        page.write(self._page, self._title, self._parts)
        log.info("")
        if warnings and self._brief:
            log.warning("The steps gave warnings (%d), which the page and %s list.", len(set(warnings)), LOG)
        log.info("The results are in %s. Open %s", self._folder, self._page)

    def _take(self, step: Step) -> None:
        saved = presentation.current().saved
        saved.clear()
        result = step.function(**step.arguments)
        if step.name == "say":
            self._parts.append(html.element("p", result))
            if not self._quiet:
                print("\n" + textwrap.fill(result, WIDTH), flush=True)
        elif text := _result_in_words(step, result):
            self._parts.append(html.element("pre", text))
            print(textwrap.indent(text, "    ") if self._brief else text, flush=True)
        if step.name == "report":
            link = html.link(page.address(result, self._page), f"The report has {len(saved)} figures.")
            self._parts += [*(page.figure(one, self._page) for one in saved[:2]), f"<p>{link}</p>"]
        else:
            self._parts += [page.figure(one, self._page) for one in saved]
