"""An `Optimizer`'s result so far."""

import copy
import dataclasses
import math
import time
from typing import Any

from fpso._core.swarm import Best
from fpso._evaluate.failures import FailedEvaluation, Tally
from fpso._evaluate.space import Point
from fpso._run.asking import Dealer
from fpso._run.result import Result, result_of
from fpso._search.rules import Verdict
from fpso._store.log_variables import point_of
from fpso._store.register import Counts, Register
from fpso._store.run_state import RunState


def result_so_far(register: Register, dealer: Dealer) -> Result:
    """The best comes from the register, since the search learns a tell only at a later ask."""
    objective, counts, run = dealer.request.objective, register.counts(), register.run()
    search = dealer.search(register)
    swarm = search.islands[0]
    best, told = Best(swarm.position[0], math.inf, math.inf, 0), dict[str, Any]()
    if counts.best is not None and (entry := register.entry(counts.best)) and entry.record:
        best = Best(*entry.record[1:4], min(counts.iteration, swarm.iteration))
        x = point_of(objective.space, entry.numbers)
        extras = Point(copy.deepcopy(entry.record.extras))
        told = {"x": Point(x) if isinstance(x, dict) else x, "extras": extras}
    examples = [
        FailedEvaluation(r.status, id, point_of(objective.space, numbers), r.message, "")
        for id, _, numbers, _, r in filter(None, map(register.entry, counts.failure_examples))
        if r
    ]
    state = RunState(
        search.with_island(0, swarm.replace(best=best)), Tally(counts.failures, tuple(examples))
    )
    verdict = _verdict(dealer, counts)
    result = result_of(objective, state, verdict, time.time() - run.started)
    return dataclasses.replace(
        result,
        **told,
        message=result.message
        if counts.told or counts.known
        else f"no value yet; {verdict.message}",
        nfev=counts.told,
        nit=counts.iteration,
        seed=run.seed,
        repeats=counts.repeats,
        constraint_evaluations=counts.constraint_evaluations,
    )


def _verdict(dealer: Dealer, counts: Counts) -> Verdict:
    pending = counts.trials - counts.told
    waiting = f"; {pending:,} pending" * bool(pending)
    if dealer.budget is not None and counts.asked >= dealer.budget:
        return Verdict(
            "evaluations", f"reached the limit of {dealer.budget:,} evaluations{waiting}"
        )
    if dealer.is_exhausted(counts):
        return Verdict("exhausted", f"every possible point has been handed out{waiting}")
    return Verdict("running", f"the search can go on{waiting}")
