"""One particle as a record, made on demand: building one costs as much as a compiled step."""

from typing import Any

import numpy as np
from pyrsistent import PClass, field

from fpso._core.elementwise import Array, frozen


def _vector(given: Any) -> Array:
    vector: Array = frozen(np.array(given, dtype=np.float64))
    if vector.ndim != 1:
        raise ValueError(f"a particle's vectors have shape (d,), not {vector.shape}")
    return vector


class Particle(PClass):
    """An immutable particle. `set` returns a changed copy.

    >>> p = Particle(position=[1], velocity=[0], value=1, best_position=[1], best_value=1)
    >>> p.set(value=2).value, p.value
    (2.0, 1.0)
    """

    position = field(factory=_vector, mandatory=True)
    velocity = field(factory=_vector, mandatory=True)
    value = field(factory=float, mandatory=True)
    best_position = field(factory=_vector, mandatory=True)
    best_value = field(factory=float, mandatory=True)
    violation = field(factory=float, initial=0.0)
    best_violation = field(factory=float, initial=0.0)

    def _bits(self) -> tuple[bytes, ...]:
        return tuple(np.asarray(getattr(self, name)).tobytes() for name in FIELDS)

    # PClass's own versions of these fail on arrays, or leave them writable.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Particle) and self._bits() == other._bits()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._bits())

    def __reduce__(self) -> tuple[Any, ...]:
        return Particle.create, ({name: getattr(self, name) for name in FIELDS},)


FIELDS = (
    "position",
    "velocity",
    "value",
    "violation",
    "best_position",
    "best_value",
    "best_violation",
)
