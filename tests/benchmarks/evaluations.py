"""How the cost of writing, reading, exporting and reusing a log's evaluations grows."""

import contextlib
import io
import itertools
import time
from pathlib import Path

from harness import classic, table

import fpso
from fpso._api.arguments import request_of
from fpso._api.known import known_of
from fpso._cli.dispatch import main

COUNTS = 10_000, 100_000, 1_000_000
BOUNDS = {
    "a": (-5, 5),
    "rate": fpso.Real(1e-6, 1, log=True),
    "wood": fpso.Categorical(["oak", "ash"]),
}


def plank(v):
    return fpso.Outcome(v["a"] ** 2 + v["rate"], [v["a"] - 4], extras={"mass": 2 * v["a"]})


def jobs(count):
    log, csv = f"evaluations-{count}.db", f"evaluations-{count}.csv"
    objective = request_of(plank, BOUNDS, 1.0, {}).objective
    return {
        "a run that logs them": lambda: classic(
            plank, BOUNDS, evaluations=count, record=log, record_evaluations=True
        ),
        "`read_evaluations`": lambda: fpso.read_evaluations(log),
        "`fpso export`": lambda: main(["export", log, "--csv", csv]),
        "reading `known=` from the log": lambda: known_of(log, objective, None),
        "reading `known=` from the CSV file": lambda: known_of(csv, objective, None),
    }


def seconds(job):
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        job()
    return time.process_time() - began


def evaluations():
    """Three variables, a constraint and an extra. The first, small round only warms up."""
    _, *rounds = ({name: seconds(job) for name, job in jobs(n).items()} for n in (200, *COUNTS))
    rows = [
        [
            name,
            *(f"{times[name]:.2f}" for times in rounds),
            ", ".join(f"{b[name] / a[name]:.1f}" for a, b in itertools.pairwise(rounds)),
        ]
        for name in rounds[0]
    ]
    size = Path(f"evaluations-{COUNTS[-1]}.db").stat().st_size / COUNTS[-1]
    title = f"Processor seconds for a log's evaluations, which take {size:.0f} bytes each"
    table(title, ["", *(f"{count:,}" for count in COUNTS), "growth"], rows)


SECTIONS = [evaluations]
