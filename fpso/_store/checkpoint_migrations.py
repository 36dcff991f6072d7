"""Migrations, which turn the contents of an older checkpoint into the present format."""

from typing import Any

import numpy as np

from fpso._store.checkpoint_state import Arrays, Header


def upgraded(version: int, header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The header and the arrays as this release would have written them."""
    return _from_version_1(header, arrays) if version < 2 else (header, arrays)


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
    return header | changes, new | arrays


def _island(iteration: object, evaluations: object, best_iteration: object) -> dict[str, Any]:
    counts = {"iteration": iteration, "evaluations": evaluations, "best_iteration": best_iteration}
    return counts | {"budget": None, "horizon": None, "spent": False}
