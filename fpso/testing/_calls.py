"""Watching each call of a stage: what it does to its arguments, and whether it repeats."""

import dataclasses
import re
from collections.abc import Callable, Sequence

import numpy as np

from fpso._core.box import Box
from fpso._core.swarm import Swarm
from fpso.stages import Migration, Strategy
from fpso.stages._stage import describe

# Cython's "buffer source array is read-only" answers a mere read.
_READ_ONLY = re.compile(r"(destination|(?<!source )array) is read-only|WRITEABLE flag")

Run = Callable[..., object]
Strategies = Strategy | Sequence[Strategy]


def is_refused_write(error: Exception) -> bool:
    """Whether the error is what a swarm, its memory or a read-only array answers to a write."""
    text = str(error)
    return (
        (isinstance(error, ValueError) and bool(_READ_ONLY.search(text)))
        or (isinstance(error, TypeError | AttributeError) and "'mappingproxy' object" in text)
        or (
            isinstance(error, dataclasses.FrozenInstanceError)
            and any(f"{name!r}" in text for kind in (Swarm, Box) for name in kind.__annotations__)
        )
    )


def writers(run: Run, strategy: Strategies, migration: Migration | None = None) -> list[str]:
    """The stages that change an argument during `run`. Most writes raise an exception instead."""

    def call(stage: Run, arguments: Sequence[object]) -> tuple[object, bool]:
        before = _bits(arguments)
        return stage(*arguments), _bits(arguments) != before

    return _guilty(call, run, strategy, migration)


def unsteady(run: Run, strategy: Strategies, migration: Migration | None = None) -> list[str]:
    """The stages that, called twice with the same arguments, return two different things."""

    def call(stage: Run, arguments: Sequence[object]) -> tuple[object, bool]:
        first = _bits(stage(*arguments))
        return (second := stage(*arguments)), _bits(second) != first

    return _guilty(call, run, strategy, migration)


def _guilty(
    call: Callable[[Run, Sequence[object]], tuple[object, bool]],
    run: Run,
    strategy: Strategies,
    migration: Migration | None,
) -> list[str]:
    """`call` stands in for each call of a stage, and also says whether the stage did wrong."""
    found: set[str] = set()

    def watched(stage: Run) -> Run:
        def stand_in(*arguments: object) -> object:
            returned, is_wrong = call(stage, arguments)
            if is_wrong:
                found.add(describe(stage))
            return returned

        return stand_in

    def all_watched(one: Strategy) -> Strategy:
        stages = {name: watched(part) for name, part in one._parts().items() if callable(part)}
        return one.replace(**stages | {"adapt": [*map(watched, one.adapt)], "size": one.size})

    run(
        strategy=all_watched(strategy)
        if isinstance(strategy, Strategy)
        else [*map(all_watched, strategy)],
        **{} if migration is None else {"migration": watched(migration)},
    )
    return sorted(found)


def _bits(argument: object) -> object:
    if isinstance(argument, np.ndarray | np.generic | float | int):
        return np.shape(argument), np.asarray(argument).tobytes()
    if isinstance(argument, Swarm):
        return argument._bits()
    return [*map(_bits, argument)] if isinstance(argument, list | tuple) else None
