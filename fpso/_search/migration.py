"""Migration between islands: when it is due, and what the stage must return."""

from collections.abc import Callable, Sequence
from typing import Any

from pyrsistent import pvector

from fpso._core.keys import Key
from fpso._core.swarm import ROWS, Swarm
from fpso._search.state import SearchState
from fpso.stages import Migration
from fpso.stages._stage import describe

# Ids, syncs and budgets are reckoned from these.
_KEPT = ("iteration", "evaluations", "budget", "horizon")


def migrated(state: SearchState) -> SearchState:
    """The state after the migration that is due, if every island that can has reached a sync."""
    if len(state.islands) == 1 or state.pending:
        return state
    settings = state.settings
    sync = settings.next_sync(state.synced)
    if {reached for i, reached in enumerate(state.reached) if i not in state.spent} != {sync}:
        return state
    islands = exchange(settings.migration, settings.migration_key(sync), tuple(state.islands))
    return state._replace(islands=pvector(islands), synced=sync)


def migrated_alone(
    state: SearchState, gather: Callable[[Any], Sequence[Any] | None]
) -> SearchState | None:
    """The same for the state of one island that is at a sync, with the same result for it.

    `gather` takes its emigrants, and gives every island's; or None, and then so does this.
    """
    migration, island, swarm = state.settings.exchange, state.first_island, state.islands[0]
    assert migration is not None
    if (emigrants := gather(migration.emigrants(swarm))) is None:
        return None
    after = migration.adopt(swarm, migration.route(emigrants)[island])
    return state.with_island(island, after)._replace(synced=swarm.iteration)


def exchange(migration: Migration, key: Key, islands: Sequence[Swarm]) -> Sequence[Swarm]:
    """What the stage makes of the islands, checked."""
    after = migration(key, islands)
    if not isinstance(after, Sequence) or not all(isinstance(new, Swarm) for new in after):
        raise TypeError(
            f"the migration {describe(migration)} returned {after!r}; expected a list of swarms"
        )
    if fault := _fault(islands, after):
        raise ValueError(f"the migration {describe(migration)} {fault}")
    return after


def _fault(before: Sequence[Swarm], after: Sequence[Swarm]) -> str | None:
    if len(after) != len(before):
        return f"returned {len(after)} islands for {len(before)}; return each, in the same order"
    for i, (old, new) in enumerate(zip(before, after, strict=True)):
        if new is old:
            continue
        for name in _KEPT:
            if (was := getattr(old, name)) != (now := getattr(new, name)):
                advice = "keep the islands in order, and change only their particles and bests"
                return f"changed island {i}'s {name} from {was} to {now}; {advice}"
        size = max(len(new), 1)
        for name in ROWS:
            shape, expected = getattr(new, name).shape, (size, *getattr(old, name).shape[1:])
            if shape != expected:
                return f"gave island {i} a {name} of shape {shape}; expected {expected}"
    return None
