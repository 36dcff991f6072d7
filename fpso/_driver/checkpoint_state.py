"""From a run's state to a checkpoint's header and arrays, and back."""

from array import array
from collections import Counter
from typing import Any

import numpy as np

from fpso._core.box import Box
from fpso._core.checks import whole
from fpso._core.swarm import ROWS, Best, Swarm
from fpso._driver.failures import FailedEvaluation, Tally
from fpso._driver.result import plain
from fpso._driver.state import Launch, Progress, State

Arrays = dict[str, Any]


def encode(state: State) -> tuple[dict[str, Any], Arrays]:
    progress, box = state.progress, state.progress.islands[0].box
    arrays = {"box": np.array(box._arrays())}
    for i, swarm in enumerate(progress.islands):
        best = np.concatenate([swarm.best[1:3], swarm.best.position])
        own = {name: getattr(swarm, name) for name in ROWS} | {"best": best}
        own |= {f"memory/{name}": kept for name, kept in swarm.memory.items()}
        arrays |= {f"island/{i}/{name}": kept for name, kept in own.items()}
    arrays["flying"] = np.reshape([f.position for f in progress.flying], (-1, box.dimensions))
    arrays["marks"] = np.reshape([mark[1:] for mark in state.marks.values()], (-1, 2))
    arrays["polished"] = np.array([number for row in state.polished for number in row])
    if state.arrivals is not None:
        arrays["arrivals"] = np.array(state.arrivals[: state.evaluations], dtype=np.uint32)
    header = {
        "islands": [[s.iteration, s.evaluations, s.best.iteration] for s in progress.islands],
        "synced": progress.synced,
        "flying": [launch[:2] for launch in progress.flying],
        "waiting": progress.waiting,
        "left": progress.left,
        "marks": [[name, mark[0]] for name, mark in state.marks.items()],
        "polished": [len(row) for row in state.polished],
        "failures": state.tally.counts,
        "examples": state.tally.examples,
        "stopped_by": state.stopped_by,
        "log_run": state.log_run,
    }
    return plain(header), arrays


def decode(header: dict[str, Any], arrays: Arrays) -> State:
    """The state. Whatever does not fit raises ValueError, TypeError or LookupError."""
    box = Box(*_doubles(arrays, "box", 4, -1))
    islands = tuple(_island(i, counts, arrays, box) for i, counts in enumerate(header["islands"]))
    rows = len(islands[0]) - 1
    places = _doubles(arrays, "flying", len(header["flying"]), box.dimensions)
    flying = zip(header["flying"], places, strict=True)
    progress = Progress(
        islands,
        whole("synced", header["synced"]),
        tuple(Launch(whole("id", id), whole("row", row), x) for (id, row), x in flying),
        tuple(whole("row", row, 0, rows) for row in header["waiting"]),
        whole("left", header["left"]),
    )
    counts = Counter({kind: whole(kind, count) for kind, count in header["failures"].items()})
    examples = [FailedEvaluation(*example) for example in header["examples"]]
    examples = [
        e._replace(point=np.array(e.point)) if type(e.point) is list else e for e in examples
    ]
    marks = zip(header["marks"], _doubles(arrays, "marks", -1, 2).tolist(), strict=True)
    lengths = [whole("length", length) for length in header["polished"]]
    numbers = iter(_doubles(arrays, "polished", sum(lengths)).tolist())
    return State(
        progress,
        Tally(counts, examples),
        {name: (whole("mark", since), f, v) for (name, since), (f, v) in marks},
        array("I", arrays["arrivals"].tolist()) if "arrivals" in arrays else None,
        [[next(numbers) for _ in range(length)] for length in lengths],
        header["stopped_by"],
        header["log_run"],
    )


def _doubles(arrays: Arrays, name: str, *shape: int) -> Any:
    """The array of that name, if it has that shape. A length of -1 may be anything."""
    found = arrays[name]
    fits = all(wanted in (-1, length) for wanted, length in zip(shape, found.shape, strict=True))
    if not fits or found.dtype != (bool if name.endswith("/fresh") else np.float64):
        raise ValueError(f"{name} is {found.dtype} of shape {found.shape}")
    return found


def _island(i: int, counts: Any, arrays: Arrays, box: Box) -> Swarm:
    prefix, d = f"island/{i}/", box.dimensions
    n = whole("particles", len(arrays[prefix + "position"]), 1)
    shapes = {name: (n, d) if name.endswith(("position", "velocity")) else (n,) for name in ROWS}
    iteration, evaluations, found = (whole("a count", count) for count in counts)
    best, memory = _doubles(arrays, prefix + "best", d + 2), prefix + "memory/"
    return Swarm(
        **{name: _doubles(arrays, prefix + name, *shape) for name, shape in shapes.items()},
        best=Best(best[2:], float(best[0]), float(best[1]), found),
        box=box,
        iteration=iteration,
        evaluations=evaluations,
        memory={k.removeprefix(memory): v for k, v in arrays.items() if k.startswith(memory)},
    )
