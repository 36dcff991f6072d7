"""Running a study: a task for each run, stored the moment that it is back."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from executors import Executor, asynchronous
from executors.backend import ExecutorLike, StreamLoop, TaskResult, using
from fpso._api.arguments import path_of
from fpso._core.checks import flag
from fpso._files._errors import Path
from fpso._run.front import Front
from fpso._run.run import run as run_request
from fpso._store.json_data import plain
from fpso.studies._design import Design, Task, design_of
from fpso.studies._store import opened
from fpso.studies._study import Run, Study


def _perform(design: Design, task: Task) -> Run:
    result = run_request(design.request(task))
    fields = {name: getattr(result, name) for name in Run._fields[3:]}
    if isinstance(result, Front):
        points = [{"x": x, "fun": fun} for x, fun in zip(result.x, result.fun, strict=True)]
        return Run(*task, **fields)._replace(fun=result.hypervolume, x=plain(points))
    return Run(*task, **fields)._replace(fun=float(result.fun), x=plain(result.x))


def _run_of(done: TaskResult) -> Run:
    if done.failure is None:
        finished: Run = done.value
        return finished
    if done.failure.kind == "interrupt":
        raise done.failure.error()
    cause = "".join(c if c.isprintable() else " " for c in done.failure.message)
    return Run(*done.tag)._replace(message=" ".join(cause.split()))


def _performed(
    design: Design, tasks: Sequence[Task], executor: Executor
) -> Generator[Run, None, None]:
    """As `executors.stream`, but a task that raises or kills its worker does not end the rest."""
    if not tasks:
        return
    if executor.threads > 1:
        message = f"threads={executor.threads} stay idle, because each task is one run"
        warnings.warn(f"{message}; use more workers", stacklevel=3)
    with executor.session(functools.partial(_perform, design)) as session:
        results = StreamLoop(session, asynchronous()).run((task, task) for task in tasks)
        yield from map(_run_of, results)


@contextlib.contextmanager
def _counter(shown: bool, total: int, done: int) -> Iterator[Callable[[], object]]:
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, initial=done, unit="run", leave=False) as bar:
        yield bar.update


def _report_failures(study: Study) -> None:
    if failed := [run for run in study.runs if not run.success]:
        first = failed[0]
        warnings.warn(
            f"{len(failed)} of {len(study.runs)} runs failed, and the figures leave them out. The "
            f"first is {first.method!r} on {first.problem!r} with seed {first.seed}: "
            f"{first.message}",
            stacklevel=3,
        )


def run(
    problems: Any,
    methods: Any = "default",
    seeds: int | Iterable[int] = 10,
    *,
    path: Path | None = None,
    executor: ExecutorLike = "sequential",
    maximize: bool = False,
    trust: bool = False,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Run each method on each problem with each seed.

    >>> study = run(["himmelblau", "easom"], ["classic", "trento"], seeds=3, iterations=100)
    >>> len(study.runs), round(study.summary("easom", "classic").best, 3)
    (12, -1.0)

    problems: a list, or a dict by name, of built-in names, problem records, (fun, bounds) pairs
        or dicts of `minimize`'s arguments. If they have several objectives, the arguments are
        `pareto`'s, and runs are compared by their hypervolumes up to each problem's `reference`.
    methods: a list, or a dict by name, of strategy names, strategies or dicts of such arguments.
    seeds: a list, or a number n for the seeds 1 to n.
    path: a file that keeps each finished run. The same call again does only what is missing.
    executor: where the runs go, one to a worker. It changes no figure.
    trust: keep the stored runs although a problem or method has changed.
    options: arguments of `minimize` for every run whose problem or method does not set them.
    """
    design, file = design_of(problems, methods, seeds, maximize, options), path_of("path", path)
    if flag("trust", trust) and file is None:
        raise ValueError("trust=True has no effect without path=; give a path")
    shown, tasks = flag("progress", progress), design.tasks
    with contextlib.ExitStack() as stack:
        chosen = stack.enter_context(using(executor))
        design, runs, store = (
            (design, {}, None) if file is None else stack.enter_context(opened(file, design, trust))
        )
        missing = [task for task in tasks if task not in runs or runs[task].stopped_by == "error"]
        count = stack.enter_context(_counter(shown, len(tasks), len(tasks) - len(missing)))
        for done in stack.enter_context(contextlib.closing(_performed(design, missing, chosen))):
            runs[done.problem, done.method, done.seed] = done
            if store is not None:
                store(done)
            count()
    ordered = tuple(runs[task] for task in tasks)
    names = tuple(design.problems), tuple(design.methods)
    study = Study(*names, ordered, design.higher_is_better, design.measure)
    _report_failures(study)
    return study
