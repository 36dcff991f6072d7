"""A stage's state: a named record, which lives in the swarm's memory."""

import re
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from fpso._core.checks import function, suggestion
from fpso._core.swarm import Swarm

Record = TypeVar("Record", bound=NamedTuple)


class State(Generic[Record]):
    """What a stage remembers between iterations: a named record that is kept in the swarm.

    So it travels with an island, and is saved in a checkpoint.

    Arguments:
        record: a `NamedTuple` class, whose fields are numbers and numeric arrays.
        initial: a function from the swarm to the record at the start, and after a restart.
        per_particle: the names of the fields that have a row for each particle. They follow
            `swarm.take`, and begin again after `swarm.renew`.
        name: in `swarm.memory` a field is called `NAME_FIELD`. By default the name is the record's,
            in lower case.

    Examples:
        >>> import fpso
        >>> class Heat(NamedTuple):
        ...     level: float
        >>> heat = State(Heat, lambda swarm: Heat(1.0))
        >>> swarm = fpso.pso(sum, [(0, 1)]).init(fpso.key(1))
        >>> cooler = heat.set(swarm, Heat(0.5))
        >>> heat.get(swarm), heat.get(cooler), list(cooler.memory)
        (Heat(level=1.0), Heat(level=0.5), ['heat_level'])
    """

    def __init__(
        self,
        record: type[Record],
        initial: Callable[[Swarm], Record],
        per_particle: str | Iterable[str] = (),
        name: str | None = None,
    ) -> None:
        if not isinstance(record, type) or not getattr(record, "_fields", None):
            raise TypeError(f"a state's record must be a NamedTuple with fields, not {record!r}")
        rows = (per_particle,) if isinstance(per_particle, str) else tuple(per_particle)
        for field in rows:
            if field not in record._fields:
                advice = suggestion(field, record._fields)
                raise ValueError(f"{record.__name__} has no field {field!r}; {advice}")
        if name is None:
            name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", record.__name__).strip("_").lower()
        self._record, self._initial = record, function("initial", initial)
        self._per_particle, self._name = rows, name
        self._plain = tuple(f"{name}_{field}" if name else field for field in record._fields)
        self._rows = tuple(map(record._fields.index, rows))

    def _names(self, swarm: Swarm) -> tuple[str, ...]:
        """What the fields are called in this swarm's memory."""
        suffix = "" if swarm._scope is None else swarm._scope.suffix(self)
        return tuple(name + suffix for name in self._plain) if suffix else self._plain

    def _stored(self, swarm: Swarm) -> list[Any]:
        """The fields, with None for those that the swarm lacks or holds for other particles."""
        fields: list[Any] = list(map(swarm.memory.get, self._names(swarm)))
        for i in self._rows:
            if fields[i] is not None and fields[i].shape[:1] != (len(swarm),):
                fields[i] = None
        return fields

    def get(self, swarm: Swarm) -> Record:
        """The record that this swarm holds, or else the initial one."""
        fields = self._stored(swarm)
        for field in fields:
            if field is None:
                begun = self._stored(self.set(swarm, self._initial(swarm)))
                fields = [b if f is None else f for f, b in zip(fields, begun, strict=True)]
                break
        return self._record._make([field if field.ndim else field.item() for field in fields])

    def set(self, swarm: Swarm, record: Record) -> Swarm:
        """A new swarm that holds this record. The given one is unchanged."""
        names = self._names(swarm)
        if getattr(record, "_fields", None) != self._record._fields:
            raise TypeError(f"the state is {record!r}; expected a {self._record.__name__}")
        swarm = swarm.remember(**dict(zip(names, record, strict=True)))
        for i in self._rows:
            if (shape := swarm.memory[names[i]].shape)[:1] != (len(swarm),):
                raise ValueError(
                    f"{self._record.__name__}.{record._fields[i]} has shape {shape}, but is "
                    f"per_particle; give it {len(swarm)} rows, one for each particle"
                )
            if names[i] not in swarm.particle_memory:
                swarm = swarm.replace(particle_memory=swarm.particle_memory | {names[i]})
        return swarm

    def __reduce__(self) -> tuple[Any, ...]:
        return State, (self._record, self._initial, self._per_particle, self._name)

    def __repr__(self) -> str:
        return f"State({self._record.__name__})"
