"""Following a page of the manual as a reader would, in the current folder."""

import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from bstats.cli.main import main

ROOT = Path(__file__).parents[2]


def blocks(page: str) -> list[tuple[str, str]]:
    """The language and text of each fenced block."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(block: str) -> Iterator[list[str]]:
    for line in block.replace("\\\n", " ").splitlines():
        yield shlex.split(line, comments=True)


def run(command: Sequence[str], options: Sequence[str] = ()) -> None:
    """A command of bstats, with ``options`` before it."""
    program, *arguments = command
    if program != "bstats":
        raise ValueError(f"Only commands of bstats can be run, and not {shlex.join(command)}")
    try:
        main([*options, *arguments])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"{shlex.join(command)} ended with status {stop.code}") from None


def follow(page: str, options: Sequence[str] = (), languages: Sequence[str] = ("sh", "python")) -> int:
    """Run a page's blocks in order, and return how many there were."""
    chosen = [(language, block) for language, block in blocks(page) if language in languages]
    names: dict[str, object] = {}
    for language, block in chosen:
        if language == "python":
            exec(compile(block, page, "exec"), names)
        else:
            for command in commands(block):
                run(command, options)
    return len(chosen)
