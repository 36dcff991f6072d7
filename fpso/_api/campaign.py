"""A campaign: the search and register behind an `Optimizer`, `fpso ask` and `fpso tell`."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

from fpso._api.arguments import request_of
from fpso._api.campaign_identity import CampaignIdentity
from fpso._api.known.entries import KnownEntry, entry_of_pair
from fpso._api.known.points import Encoder, Misfit
from fpso._run.ask_and_tell.asking import Asker
from fpso._run.ask_and_tell.result import result_so_far
from fpso._run.ask_and_tell.telling import Answer, Placed, Teller
from fpso._run.front import Front
from fpso._run.result import Result
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.log_variables import names_of, point_of
from fpso._store.register import Entry, Register
from fpso._store.register_file import RegisterFile


def _no_objective(x: object) -> NoReturn:
    raise AssertionError("a campaign evaluates nothing")


class Campaign:
    """Each method is one transaction, which sees all that any process has done before it.

    `options` are some of `minimize`'s, or with "objectives" of `pareto`'s. `further` has texts
    that a later call must repeat too.
    """

    def __init__(
        self,
        bounds: Any,
        path: Path | None,
        maximize: bool,
        trusted: bool,
        options: dict[str, Any],
        further: Mapping[str, str],
    ) -> None:
        if isinstance(options["strategy"], list | tuple):
            raise TypeError(
                "strategy is a list, but ask and tell have no islands; give one strategy"
            )
        sign = None if "objectives" in options else -1.0 if maximize else 1.0
        request = request_of(_no_objective, bounds, sign, options)
        identity = CampaignIdentity(request, options, further)
        budget = None if options.get("evaluations") is None else request.stop.limit("evaluations")
        self._asker = Asker(dataclasses.replace(request, known=()), budget, identity.recipe)
        self.objective, self.path = request.objective, path
        self._file, self._lock = RegisterFile(path), threading.RLock()
        with self._file.transaction(writes=True, creates=True) as database:
            register = Register(database, self.objective.space)
            if self._file.prepared(database):
                identity.enter(register)
            elif path is not None:
                identity.require_same(register, path, trusted)
            self._uuid, teller = register.run().uuid, Teller(register, self.objective)
            for record in request.known:
                teller.know(record)
            teller.finish()

    @contextlib.contextmanager
    def _register(self, writes: bool) -> Iterator[Register]:
        with self._lock, self._file.transaction(writes) as database:
            register = Register(database, self.objective.space)
            if register.run().uuid != self._uuid:
                raise CheckpointError(
                    f"{self.path} has been replaced by another optimizer's file; open it anew"
                )
            yield register

    def ask(self, count: int) -> list[Entry]:
        with self._register(writes=True) as register:
            return self._asker.ask(register, count)

    @contextlib.contextmanager
    def telling(self) -> Iterator[Teller]:
        """All that is told in here is kept, or after an error none of it."""
        with self._register(writes=True) as register:
            yield (teller := Teller(register, self.objective))
            teller.finish()

    def tell(
        self, outcomes: list[tuple[int | None, Any]], x: Any = None, failure: str | None = None
    ) -> list[Entry]:
        """Tell the outcomes, each after its id. `x` is a point in the form that users give."""
        at = None
        if x is not None:
            names = names_of(self.objective.space)
            at = self.placed(entry_of_pair("the point", (x, None), self.objective, names))
        with self.telling() as teller:
            return [teller.tell(Answer(id, outcome, at, failure))[0] for id, outcome in outcomes]

    def x_of(self, entry: Entry) -> Any:
        return point_of(self.objective.space, entry.numbers)

    def pending(self) -> list[Entry]:
        with self._register(writes=False) as register:
            return register.pending()

    def result(self) -> Result | Front:
        with self._register(writes=False) as register:
            return result_so_far(register, self._asker)

    def placed(self, point: KnownEntry) -> Placed:
        """A point of the user's own, checked."""
        encoder = Encoder(self.objective.space)
        try:
            return Placed(encoder.position(point), encoder.space)
        except Misfit as misfit:
            raise ValueError(f"{point.place}: {misfit.args[1]}") from None
