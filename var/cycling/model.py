"""Running the user's model: a command with placeholders, without a shell, once for each member."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import psutil

from bstats.compute.machine import Engine
from bstats.compute.parallel import Threads
from bstats.errors import InputError, listing, nearest
from bstats.forecasts.catalogue import hours, scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.formats import handles
from bstats.messages import quietly
from bstats.paths import files_within
from bstats.placeholders import filled, names_in

STAND_IN = "stand-in"  # as the command, the built-in synthetic model; as the background, its first state
PLACEHOLDERS = ("input", "output", "folder", "name", "member", "date", "next", "hours", "seconds")
LAST_LINES = 5  # of a failed run's log, that are shown


@dataclass(frozen=True)
class Run:
    """One forecast. ``member`` is 0 for the control and the truth."""

    name: str
    member: int
    date: datetime
    input: Path
    output: Path
    log: Path
    scratch: Path  # holds a new folder for each attempt


def _words(command: str) -> list[str]:
    if command.strip() == STAND_IN:
        return [sys.executable, "-P", "-m", "var.cycling.stand_in", "{input}", "{output}", "{hours}"]
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--model {command}: {error}. Correct the quotation marks.") from None
    if signs := [word for word in words if word in ("|", "||", "&&", ";", ">", ">>", "<", "2>&1")]:
        raise InputError(
            f"--model is run without a shell, so '{signs[0]}' means nothing. Put it in a script."
        )
    names = names_in(command)
    for name in names:
        if name not in PLACEHOLDERS:
            raise InputError(f"--model: {{{name}}} is no placeholder. {nearest(name, PLACEHOLDERS)}")
    if "input" not in names or "output" not in names:
        raise InputError(
            f"--model {command}: needs {{input}} and {{output}}, for the analysis and the forecast."
        )
    return words


def _end_with_children(process: subprocess.Popen[bytes]) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for one in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                one.kill()
    process.wait()


@handles.closing_files()
def _require_forecast(path: Path, valid: datetime, pool: Threads) -> None:
    """Refuse an output that is cut short, of another time, or without numbers."""
    if not path.exists():
        raise InputError("no file was written at {output}.")
    catalogue = scan(path)
    if not (found := [forecast for forecast in catalogue.forecasts if forecast.valid == valid]):
        times = listing(sorted({str(forecast.valid) for forecast in catalogue.forecasts}))
        raise InputError(f"its output is valid at {times}, and not at {valid}.")
    catalogue.forecasts = found
    state = State.load(found[0], select(catalogue), pool)
    if empty := [name for name in state.layout.variables if not np.isfinite(state[name]).any()]:
        raise InputError(f"its output has no numbers in {listing(empty)}.")


@dataclass(frozen=True)
class Model:
    """The command's words, which are run in the folder ``cwd``."""

    words: list[str]
    length: timedelta
    timeout: float | None
    cwd: Path

    @classmethod
    def of(cls, command: str, length: timedelta, timeout: float | None) -> "Model":
        return cls(_words(command), length, timeout, Path.cwd())

    def require_program(self) -> None:
        if not names_in(self.words[0]) and not shutil.which(self.words[0]):
            raise InputError(
                f"--model: {self.words[0]} is no program that can be run. Check its path and mode."
            )

    def _arguments(self, run: Run, output: Path) -> list[str]:
        values = {"input": run.input, "output": output, "folder": output.parent, "name": run.name}
        times = {"date": run.date, "next": run.date + self.length, "hours": f"{hours(self.length):g}"}
        numbers = {"member": run.member, "seconds": round(self.length.total_seconds())}
        return list(filled(self.words, {k: str(value) for k, value in values.items()} | times | numbers))

    def _execute(self, run: Run, output: Path) -> str | None:
        """Run the command, and return what went wrong."""
        run.log.unlink(missing_ok=True)  # a run that outlived a killed cycle may still be writing to it
        with run.log.open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": subprocess.STDOUT}
            try:
                process = subprocess.Popen(self._arguments(run, output), cwd=self.cwd, **streams)  # type: ignore[call-overload]
            except OSError as error:
                return f"could not be started ({error})."
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                return f"was stopped at the timeout of {self.timeout:g} s."
            finally:
                if process.poll() is None:
                    _end_with_children(process)
        return f"ended with the status {status}." if status else None

    def attempt(self, run: Run, pool: Threads) -> str | None:
        """Make one forecast, or return what went wrong. Its file gets its name only when it is whole."""
        if run.output.exists():
            return None
        folder = Path(tempfile.mkdtemp(prefix=f"{run.name}.", dir=run.scratch))
        output = folder / f"forecast{run.output.suffix}"
        if fault := self._execute(run, output):
            return fault
        try:
            with quietly():
                _require_forecast(output, run.date + self.length, pool)
        except InputError as error:
            return f"ended well, but {error}"
        for path in files_within(output):
            _flush(path)
        output.replace(run.output)
        shutil.rmtree(folder, ignore_errors=True)
        return None

    def forecast(self, runs: list[Run], tasks: Engine) -> None:
        """Make the forecasts that are not there yet. All are tried, even if one fails."""
        for run in runs:
            for folder in (run.output.parent, run.log.parent, run.scratch):
                folder.mkdir(parents=True, exist_ok=True)
        faults = list(tasks.map("model", self.attempt, runs))
        if failed := [(run, fault) for run, fault in zip(runs, faults, strict=True) if fault]:
            raise ChildProcessError(_report(failed, len(runs)))


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _report(failed: list[tuple[Run, str]], count: int) -> str:
    first = failed[0][0]
    lines = [f"{len(failed)} of the {count} model runs from {first.date:%Y-%m-%d %H:%M} failed."]
    lines += [f"{run.name} {fault} Its log is {run.log}" for run, fault in failed]
    with first.log.open("rb") as log:
        log.seek(max(first.log.stat().st_size - 1000, 0))
        ending = log.read().decode(errors="replace").splitlines()[-LAST_LINES:]
    lines += [f"The log of {first.name} ends:", *(f"    {line}" for line in ending)] if ending else []
    return "\n".join([*lines, "Nothing else is lost. Mend the cause, and give the same command again."])
