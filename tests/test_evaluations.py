"""The run log's table of evaluations."""

import math

import numpy as np
from support import run
from test_log import query

import fpso
from fpso._api.variables import space_of
from fpso._evaluate.record import Record
from fpso._search.settings import Settings
from fpso._search.state import SearchState
from fpso._store.log import Log
from fpso._store.run_state import RunState


def test_a_later_record_replaces_one_of_the_same_phase_and_id(tmp_path):
    space, _ = space_of(None, {"a": (0, 1), "b": fpso.Categorical([None, (1, 2)])}, *[None] * 3)
    log = Log(tmp_path / "log", -1.0, space)
    log.begin(RunState(SearchState.alone(Settings.of(1, [8]), 0, run().swarm)), {})
    first = Record(0, np.array([0.25, 0.9]), 1.0, 0.0)
    failed = first._replace(phase="polish", value=math.inf, status="crash", message="\udcff")
    log.add_evaluations([first, failed, first._replace(value=2.0)])
    log.flush()
    log.close()
    assert query(tmp_path / "log", "SELECT phase, x, value, message FROM evaluations") == [
        ("polish", "[0.25, 1]", None, "\\udcff"),
        ("search", "[0.25, 1]", -2.0, None),
    ]
