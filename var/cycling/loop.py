"""``cycle``: observations, analysis, the user's model and a running B, one time after another."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import pandas as pd

from bstats import html, ranges
from bstats.cli.recipe_file import own_or_shipped
from bstats.compute.engine import Scheduler, engine
from bstats.compute.machine import Engine
from bstats.errors import InputError
from bstats.figures import page
from bstats.messages import Prefixed, log, screened, tabulated
from bstats.paths import PathLike, atomic, check_outputs, output_folder, shipped
from bstats.text import write_table
from bstats.variables import own_variables
from var.cycling import steps
from var.cycling.folders import RECORD, Folder, locked, made_once, record
from var.cycling.model import Model
from var.cycling.plan import Plan, read_plan
from var.cycling.scores import scores_of
from var.figures.cycles import sheets

PAGE_SECONDS = 300  # between two drawings of the page while the cycle runs
SCORES = "cycles.csv"


@dataclass(frozen=True, repr=False, eq=False)
class Cycles:
    """The result of ``cycle``: its folder, the ``scores`` by time and variable, and the running B."""

    folder: Path
    scores: pd.DataFrame
    b: Path | None

    def __repr__(self) -> str:
        times = self.scores["time"].unique()
        later = self.scores[self.scores["time"] >= times[len(times) // 2]].drop(columns=["time", "synthetic"])
        means = later.groupby("variable", sort=False).mean().dropna(axis=1, how="all").reset_index()
        kind = " (synthetic)" * bool(self.scores["synthetic"].any())
        return f"{len(times)} cycles{kind}. The mean of the later half, in SI units:\n{tabulated(means, 3)}"


@contextmanager
def _logged_in(folder: Folder, shown: set[object]) -> Iterator[None]:
    """The steps' messages go to the cycle's log. Of each kind of warning, the first is also shown."""
    folder.path.mkdir(exist_ok=True)
    with (folder / "log.txt").open("a", encoding="utf-8", buffering=1) as file:

        def screen(message: logging.LogRecord) -> bool:
            file.write(Prefixed().format(message) + "\n")
            is_new = message.levelno >= logging.WARNING and message.msg not in shown
            shown.add(message.msg)
            return is_new

        with screened(screen):
            yield


def _take_steps(
    plan: Plan, folder: Folder, inputs: steps.Inputs, model: Model, scheduler: Scheduler, tasks: Engine
) -> None:
    """Take those steps of one cycle that are not done. Its scores come last, and mark it as done."""
    made_once(folder / "analysis", partial(steps.analyses, plan, folder, inputs, scheduler))
    model.forecast(steps.runs_of(folder, inputs.truth), tasks)
    shutil.rmtree(folder / "runs", ignore_errors=True)
    if plan.has_members:
        made_once(folder / "b", partial(steps.running_b, plan, folder, scheduler))
    write_table(scores_of(folder, inputs, tasks), folder / "scores.csv")


def _thin(plan: Plan, done: list[Folder]) -> None:
    for number, folder in enumerate(done[: -plan.keep] if plan.keep else ()):
        if not plan.keep_every or number % plan.keep_every:
            folder.thin()


def _publish(plan: Plan, done: list[Folder]) -> Cycles:
    """Write the page, the table of all scores, and a copy of the newest running B."""
    root, path = done[0].root, done[0].root / page.NAME
    for file in sorted((done[-1] / "b").glob("B*.nc")):
        with atomic(root / file.name) as copy:
            shutil.copyfile(file, copy)
    scores = pd.concat([pd.read_csv(folder / "scores.csv") for folder in done], ignore_index=True)
    scores["time"] = pd.to_datetime(scores["time"], format="mixed", utc=True).dt.tz_convert(None)
    write_table(scores, root / SCORES)
    result = Cycles(root, scores, root / "B.nc" if plan.has_members else None)
    parts = [html.element("pre", repr(result)), html.link(SCORES, SCORES)]
    for sheet in sheets(scores, "Synthetic experiment" * bool(scores["synthetic"].any())):
        sheet.save(root / "figures")
        parts += [page.figure(sheet.place(root / "figures"), path)]
    page.write(path, plan.title or f"The cycle of {plan.path.name}", parts)
    return result


def _run(
    plan: Plan, folders: list[Folder], model: Model, scheduler: Scheduler, tasks: Engine
) -> Iterator[int]:
    """Run the cycles that are not done, and yield how many are done after each."""
    start, shown = folders[0].root / "start", set[object]()
    for number, folder in enumerate(folders):
        if folder.is_done:
            continue
        began = time.monotonic()
        with _logged_in(folder, shown):
            if number:
                first_b = Path(plan.files(plan.b, folders[0].time) or start / "b/B.nc")
                inputs = steps.later_inputs(plan, number, folders[number - 1], first_b)
            else:
                inputs = steps.first_inputs(plan, start)
            _take_steps(plan, folder, inputs, model, scheduler, tasks)
        seconds = time.monotonic() - began
        log.info("Cycle %d of %d, at %s, took %.0f s.", number + 1, len(folders), folder.time, seconds)
        yield number + 1


def _run_and_publish(
    plan: Plan, folders: list[Folder], model: Model, scheduler: Scheduler, tasks: Engine
) -> Cycles:
    drawn = time.monotonic()
    try:
        for count in _run(plan, folders, model, scheduler, tasks):
            _thin(plan, folders[:count])
            if time.monotonic() - drawn > PAGE_SECONDS:
                _publish(plan, folders[:count])
                drawn = time.monotonic()
    except (InputError, ChildProcessError):
        if done := [folder for folder in folders if folder.is_done]:
            _publish(plan, done)
        raise
    _thin(plan, folders)
    log.info("The page of all cycles is %s", folders[0].root / page.NAME)
    return _publish(plan, folders)


@own_variables()
def cycle(
    plan: PathLike,
    output: PathLike,
    *,
    model: str | None = None,
    date: str | datetime | None = None,
    variables: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Cycles:
    """Run the cycles that a YAML file describes, or those of them that the folder ``output`` still lacks.

    ``model`` is a command with placeholders. It, ``date`` and ``variables`` override the file's model, start
    and variables. A model run that fails raises ChildProcessError.
    """
    ranges.check(workers=workers)
    own = read_plan(own_or_shipped(plan, shipped("recipes") / "cycles", "cycle"), date, variables)
    own, root = replace(own, model=model or own.model), output_folder(output).absolute()
    if own.model is None:
        raise InputError(f"{own.path}: names no model. Add --model 'COMMAND {{input}} {{output}}'.")
    runner, folders = Model.of(own.model, own.step, own.timeout), [Folder(one, root) for one in own.times]
    read = [own.path, own.files(own.b, own.times[0])]
    check_outputs([root / name for name in ("B.nc", SCORES, RECORD, page.NAME)], read)
    with engine(workers, scheduler) as tasks:
        if not tasks.remote:
            runner.require_program()
        with locked(root):
            record(own, root)
            return _run_and_publish(own, folders, runner, scheduler, tasks)
