"""The cases that Hypothesis draws. Each shrinks towards a short run of a small swarm."""

import dataclasses
import math
from collections.abc import Callable

from hypothesis import strategies as st

from fpso.testing._example import OBJECTIVES, Case
from fpso.testing._subject import USUAL_BOUNDS, USUAL_SIZES, Subject

# Turns a synchronous run of one strategy into the kind of run that a property is about.
Kind = Callable[[st.DrawFn, Subject, Case], Case]

SHORT = 12  # iterations; on a flat objective that is enough for one restart
_MOST_ISLANDS = 5


@st.composite
def cases(
    draw: st.DrawFn, subject: Subject, kind: Kind, longest: int, objective: str | None = None
) -> Case:
    member = draw(st.integers(0, len(subject.members) - 1))
    case = Case(
        iterations=draw(st.integers(1, longest)),
        objective=objective or draw(st.sampled_from(list(OBJECTIVES))),
        bounds=subject.bounds or USUAL_BOUNDS[: draw(st.integers(1, len(USUAL_BOUNDS)))],
        particles=subject.particles or draw(st.sampled_from(USUAL_SIZES)),
        seed=draw(st.integers(0, 2**64 - 1)),
        strategy=f"strategy[{member}]" if isinstance(subject.strategy, list) else "strategy",
        has_front=subject.has_front,
    )
    case = kind(draw, subject, case)
    return _with_budget(case) if draw(st.booleans()) else case


def long_cases(subject: Subject, on_islands: bool, seed: int) -> list[Case]:
    """Runs that converge and that stall, for stages that only act late. Nothing is drawn."""
    bounds, particles = subject.bounds or USUAL_BOUNDS[:2], subject.particles or 6
    bowl = Case(seed, "bowl", bounds, particles, subject.iterations, has_front=subject.has_front)
    if on_islands or subject.needs_islands:
        count = subject.islands or 2
        bowl = _on_islands(subject, bowl, f"{count}, sync_every=10", count)
    return [bowl, dataclasses.replace(bowl, objective="flat")]


def _with_budget(case: Case) -> Case:
    return dataclasses.replace(case, evaluations=case.particles * (case.iterations + 1))


def _on_islands(subject: Subject, case: Case, arguments: str, swarms: float) -> Case:
    return dataclasses.replace(
        case,
        strategy="strategy",
        schedule=f"executors.islands({arguments})",
        migration=None if subject.migration is None else "migration",
        particles=math.ceil(case.particles * swarms),
    )


def _speeds(draw: st.DrawFn, subject: Subject, fastest: int) -> list[float]:
    count = subject.executor.workers
    tenths = draw(st.lists(st.integers(10, 10 * fastest), min_size=count, max_size=count))
    return [speed / 10 for speed in tenths]


def synchronous(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    return case


def chunked(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    """With another way of cutting up the evaluations as its variant."""
    cut = draw(st.sampled_from(["None", "par_list()", "size", "count", "speeds", "auto"]))
    if cut in ("size", "count", "speeds"):
        amount = _speeds(draw, subject, 100) if cut == "speeds" else draw(st.integers(1, 20))
        cut = f"chunked({cut}={amount}, round_robin={draw(st.booleans())})"
    cut = 'chunked(speeds="auto")' if cut == "auto" else cut
    return dataclasses.replace(case, variant=cut if cut == "None" else f"executors.{cut}")


def one_island(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    """With the iterations between syncs as its variant."""
    return dataclasses.replace(case, variant=str(draw(st.integers(1, 9))))


def islands(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    """The smallest island is about as large as the case's swarm."""
    syncs = f"sync_every={draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))}"
    workers, count = subject.executor.workers, subject.islands
    may_differ = subject.particles is None and count in (None, workers) and workers <= _MOST_ISLANDS
    if may_differ and workers > 1 and draw(st.booleans()):
        speeds = _speeds(draw, subject, 3)
        return _on_islands(subject, case, f"speeds={speeds}, {syncs}", sum(speeds) / min(speeds))
    count = count or draw(st.integers(2, _MOST_ISLANDS))
    return _on_islands(subject, case, f"{count}, {syncs}", count)


def asynchronous(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    in_flight = draw(st.sampled_from([2, 3, 4, 5, 1, None]))
    in_flight = in_flight and min(in_flight, case.particles)
    return dataclasses.replace(case, schedule=f"executors.asynchronous({in_flight})")


def stepped(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    """Synchronous or on islands."""
    return draw(st.sampled_from([synchronous, islands]))(draw, subject, case)


def repeatable(draw: st.DrawFn, subject: Subject, case: Case) -> Case:
    """Under any schedule whose result the seed decides."""
    if draw(st.integers(0, 3)) == 3:
        return dataclasses.replace(case, schedule="executors.asynchronous(1)")
    return stepped(draw, subject, case)
