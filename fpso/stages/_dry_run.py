"""Settling a strategy's tree, by watching which stages a step calls."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from fpso._core.groups import grouped
from fpso.stages._children import stages_below
from fpso.stages._stage import AnyStage, describe
from fpso.stages._state import State
from fpso.stages._strategy import Strategy
from fpso.stages._tree import Tree, is_among, roots

_MOST_DRY_RUNS = 200


class _Found(BaseException):
    """A dry run called a stage that its tree lacks. No `except Exception` of a user stops this."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Watching(Tree):
    """A tree that notes which stages get called. All dry runs share its first two notes."""

    calls: dict[int, list[AnyStage]] = dataclasses.field(default_factory=dict)
    updated_by_user: list[AnyStage] = dataclasses.field(default_factory=list)
    callers: list[object] = dataclasses.field(default_factory=list)
    called: list[AnyStage] = dataclasses.field(default_factory=list)
    states: dict[str, State[Any]] = dataclasses.field(default_factory=dict)

    def _within(self, caller: object, function: Callable[..., Any], *arguments: Any) -> Any:
        self.callers.append(caller)
        try:
            return function(*arguments)
        finally:
            self.callers.pop()

    def _ready(self, kind: type, part: Any, owner: object = None) -> Any:
        ready = super()._ready(kind, part)
        return ready and functools.partial(self._within, part if owner is None else owner, ready)

    def _met(self, stage: AnyStage) -> AnyStage:
        """The stage, now noted; or the earlier one, if its caller makes it anew for each call."""
        if is_among(stage, self.stages) or is_among(stage, self.called):
            return stage
        siblings = self.calls.setdefault(id(self.callers[-1]), [])
        for earlier in siblings:
            if not is_among(earlier, self.called) and describe(earlier) == describe(stage):
                return earlier
        siblings.append(stage)
        if stage.has_state:
            raise _Found
        return stage

    def call(self, stage: AnyStage, arguments: tuple[Any, ...]) -> Any:
        self.called.append(stage := self._met(stage))
        return self._within(stage, stage.function, *arguments)

    def note_update(self, stage: AnyStage) -> None:
        self.updated_by_user.append(stage)

    def suffix(self, state: State[Any]) -> str:
        suffix = super().suffix(state)
        for name in state._plain:
            first = self.states.setdefault(name + suffix, state)
            if first is not state and not {id(first), id(state)} <= self._suffixes.keys():
                raise ValueError(
                    f"two states would share the name {name!r} in the swarm's memory; return each "
                    "from its factory as stages.Parts(state=), or give them different names"
                )
        return suffix


def declared(strategy: Strategy, one_thread: AbstractContextManager[None]) -> Tree:
    """The tree of the stages that the strategy is known to hold without a dry run."""
    held = stages_below(roots(strategy), {})
    return Tree(strategy, tuple(held), _updated(held), one_thread)


def _updated(stages: list[AnyStage]) -> tuple[AnyStage, ...]:
    by_update = grouped(lambda s: s.parts.update, (s for s in stages if s.update))
    return tuple(same[0] for same in by_update.values())


def settled(
    strategy: Strategy, one_thread: AbstractContextManager[None], dry_run: Callable[[Tree], object]
) -> Tree:
    """The strategy's tree. The dry run is repeated until it calls no stage that the tree lacks."""
    held, notes = stages_below(roots(strategy), {}), _Watching(strategy)

    def so_far() -> tuple[tuple[AnyStage, ...], tuple[AnyStage, ...]]:
        every = stages_below(roots(strategy), notes.calls)
        found = [s for s in every if s.update and not is_among(s, held + notes.updated_by_user)]
        order = [s for s in every if is_among(s, held + found)] if found else held
        return tuple(every), _updated(order)

    for _ in range(_MOST_DRY_RUNS):
        with contextlib.suppress(_Found):
            shared = notes.calls, notes.updated_by_user
            dry_run(_Watching(strategy, *so_far(), one_thread, None, *shared))
            return Tree(strategy, *so_far(), one_thread)
    raise TypeError(
        "a function of this strategy makes another stage with state each time that it is called; "
        "make the stage once, outside the function"
    )
