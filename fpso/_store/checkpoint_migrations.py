"""Migrations, which turn the contents of an older checkpoint into the present format."""

from typing import Any

import numpy as np
from pyrsistent import pvector

from fpso._core.elementwise import Mask
from fpso._core.swarm import ROWS
from fpso._evaluate.cache import Cache
from fpso._store.checkpoint_state import RECORDS, Arrays, Header, cache_of, decode
from fpso._store.run_state import RunState
from fpso.stages import _legacy


def contents_of(version: int, header: Header, arrays: Arrays) -> tuple[RunState, Cache]:
    """The state and the cache that a checkpoint of that version holds."""
    for migration in (_from_version_1, _from_version_2)[max(version, 1) - 1 :]:
        header, arrays = migration(header, arrays)
    state = decode(header, arrays)
    if version < 2:
        islands = pvector(map(_legacy.upgraded, state.search.islands))
        state = state._replace(search=state.search._replace(islands=islands))
    return state, cache_of(arrays)


def _from_version_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Version 2 had no journal, cache or records, and only the polish followed a search."""
    closing = {"lengths": header["polished"], "planned": 0, "barred": 0}
    changes = {"free": [], "repeats": 0, "idle": 0, "closing": closing, "journal": None}
    new: Arrays = dict.fromkeys(RECORDS, np.empty(0, np.uint8))
    new["cache/keys"], new["cache/scores"] = Cache().first(0)
    new |= {"closing": arrays["polished"], "arrivals ahead": np.empty(0, np.uint32)}
    return header | changes, arrays | new


def _from_version_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Version 1 kept no limits, and its only pending trials were asynchronous ones."""
    asynchronous = header["identity"]["schedule"] == "asynchronous"
    queue = {"rows": header["waiting"], "left": header["left"]}
    if asynchronous and "arrivals" not in arrays:  # it was saved before its queue was filled
        size = len(arrays["island/0/position"])
        queue = {"rows": range(size), "left": size}
    changes = {
        "asynchronous": asynchronous,
        "islands": [_island(*counts) for counts in header["islands"]],
        "pending": [
            {"island": 0, "ids": [id], "rows": [row], "told": []} for id, row in header["flying"]
        ],
        "queue": queue,
    }
    new = {"pending": arrays["flying"], "told": np.empty((0, 2)), "arrivals": np.empty(0, "u4")}
    for prefix in (f"island/{i}/" for i in range(len(header["islands"]))):
        new[prefix + "improved"] = _improved({name: arrays[prefix + name] for name in ROWS[:-1]})
    return header | changes, new | arrays


def _improved(rows: Arrays) -> Mask:
    """The particles that stand on their personal bests."""
    is_there: Mask = (rows["position"] == rows["best_position"]).all(axis=1) & ~rows["fresh"]
    for name in ("value", "violation"):
        is_there &= rows[name] == rows[f"best_{name}"]
    is_there &= rows["best_violation"] < np.inf
    return is_there


def _island(iteration: object, evaluations: object, best_iteration: object) -> dict[str, Any]:
    counts = {"iteration": iteration, "evaluations": evaluations, "best_iteration": best_iteration}
    return counts | {"budget": None, "horizon": None, "spent": False, "particle_memory": []}
