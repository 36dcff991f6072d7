"""The determinism table, as scripts whose last line is the claim."""

import dataclasses
from collections.abc import Sequence

from fpso.testing import _draws


@dataclasses.dataclass(frozen=True)
class Property:
    """A claim, what to do when it fails, and the script and kind of case that test it.

    After an `isolated` script, what the stages changed is undone, so that it always meets them as
    the user gave them. A `late` one also gets long runs. An exception is the stage's own, unless
    the script has already bound the name `broken_after`, or `excused_after`.
    """

    claim: str
    advice: str
    body: str
    kind: _draws.Kind = _draws.repeatable
    isolated: bool = False
    late: bool = False
    row: str | None = None
    broken_after: str | None = None
    excused_after: str | None = None


_BE_PURE = (
    "Draw random numbers from the stage's key, keep its state in the swarm's memory, and read "
    "nothing else that changes."
)

UNTOUCHED_ARGUMENTS = Property(
    "a stage must not write into its arguments",
    "Copy an array before changing it, and change a swarm with its replace or remember.",
    """
    from fpso.testing._calls import writers

    assert writers(run, {arguments}) == []
    """,
    isolated=True,
    late=True,
)

_REPEATS = Property(
    "the same call must repeat its result",
    _BE_PURE,
    """
    first = run()
    second = run()
    assert bits(first) == bits(second)
    """,
    isolated=True,
    broken_after="first",
)

_STEADY = Property(
    "a stage must return the same for the same arguments",
    _BE_PURE,
    """
    from fpso.testing._calls import unsteady

    assert unsteady(run, {arguments}) == []
    """,
    isolated=True,
)

_ONE_SIZE = Property(
    "a strategy's size must depend only on the dimensions and the budget",
    "Leave randomness to the stages, which have a key.",
    """
    size = {member}.size
    assert not callable(size) or len({{size({dimensions}, 10_000) for _ in range(20)}}) == 1
    """,
    _draws.synchronous,
    isolated=True,
)

_NO_GENERATORS = Property(
    "a stage must not use a global or captured random generator, even one that it seeds",
    "Runs that share a process would share it. Use fpso.uniform(key, shape), or make a new "
    "generator in each call, as np.random.default_rng(key) does.",
    """
    from fpso.testing._generators import generators_used

    assert generators_used(run, {stages}) == []
    """,
    isolated=True,
    late=True,
)

_NO_HISTORY = Property(
    "the same call must repeat its result, whatever has run before",
    _BE_PURE,
    """
    from fpso.testing._state import undone

    with undone({stages}):  # what the stages keep for themselves is put back afterwards
        first = run()
    other = run(seed={other_seed})
    second = run()
    assert bits(first) == bits(second)
    """,
    isolated=True,
    late=True,
    broken_after="other",
)

_NO_SURROUNDINGS = Property(
    "the result must not depend on the clock or the process id",
    "Use swarm.iteration for time, and the stage's key for randomness.",
    """
    from fpso.testing._surroundings import elsewhere

    first = run()
    with elsewhere({stages}, {other_seed}):  # the stages see another time and process id
        second = run()
    assert bits(first) == bits(second)
    """,
    isolated=True,
    late=True,
    excused_after="first",  # a stage may look its process up, say to log its memory
)

_RESUMES = Property(
    "the result must not depend on resuming from a checkpoint",
    "A checkpoint holds only the swarm, so keep the stage's state in the swarm's memory.",
    """
    import tempfile

    first = run()
    with tempfile.TemporaryDirectory() as folder:
        saving = dict(checkpoint=folder + "/state", trust_checkpoint=True)
        run(callback=lambda result: result.nit >= {halfway}, **saving)
        run(seed={other_seed}, iterations={halfway})  # another run, in the meantime
        second = run(**saving)
    assert bits(first) == bits(second)
    """,
    late=True,
)

_CHUNKS = Property(
    "the result must not depend on the executor or the chunking",
    _BE_PURE,
    """
    first = run()
    second = run(executor=executor, schedule={variant})
    assert bits(first) == bits(second)
    """,
    _draws.chunked,
)

_ONE_ISLAND = Property(
    "one island must equal none",
    _BE_PURE,
    """
    first = run()
    second = run(executor=executor, schedule=executors.islands(1, sync_every={variant}))
    assert bits(first) == bits(second)
    """,
    _draws.one_island,
    row="islands",
)

_ISLANDS = Property(
    "the result must not depend on the executor",
    _BE_PURE,
    """
    first = run()
    second = run(executor=executor)
    assert bits(first) == bits(second)
    """,
    _draws.islands,
    late=True,
)

_REPLAYS = Property(
    "a replay must repeat the run on any executor",
    _BE_PURE,
    """
    first = run(executor=executor)
    replay = executors.asynchronous(replay=first.arrivals)
    again = [run(executor=other, schedule=replay) for other in ("sequential", executor)]
    assert all(bits(r) == bits(first) and np.array_equal(r.arrivals, first.arrivals) for r in again)
    """,
    _draws.asynchronous,
)

_COMPILES = Property(
    "the result must not depend on whether compiled code ran",
    "A stage that opts in to compilation must use only operations that numba rounds as NumPy does.",
    """
    first = run()
    second = run(compiled=True)
    assert bits(first) == bits(second)
    """,
    _draws.stepped,
    late=True,
)


def chosen(compiled: bool) -> Sequence[Property]:
    """The isolated ones come first, since the others leave a stage's lasting state changed."""
    plain = _REPEATS, UNTOUCHED_ARGUMENTS, _STEADY, _ONE_SIZE
    hidden = _NO_GENERATORS, _NO_HISTORY, _NO_SURROUNDINGS
    table = _RESUMES, _CHUNKS, _ONE_ISLAND, _ISLANDS, _REPLAYS
    return [*plain, *hidden, *table, *[_COMPILES] * compiled]
