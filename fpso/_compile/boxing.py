"""Turning compiled values into Python objects without running any Python code.

numba unpickles the array class for each array that it boxes. That is slow, and a signal handler
that raises in the middle of it leaves a half-made object and loses its exception.
"""

import copy
from typing import Any

from numba import types
from numba.extending import box, lower_cast, models, register_model


def boxed(python: Any, environment: Any, kind: Any, value: Any) -> Any:
    """Emit the Python object for a value, which gives up a reference."""

    def constant(thing: object) -> Any:
        python.incref(loaded := environment.read_const(environment.add_const(thing)))
        return loaded

    own = copy.copy(python)
    own.serialize_object, own.unserialize = (lambda thing: thing), constant
    return own.from_native_value(kind, value, environment)


class Returned(types.Type):  # type: ignore[misc]
    """The type of a result that goes to Python by way of `boxed`."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        super().__init__(f"Returned({inner})")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return typing.can_convert(other, self.inner)


class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("value", kind.inner)])


def _wrap(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    returned = context.make_helper(builder, target)
    returned.value = context.cast(builder, value, source, target.inner)
    return returned._getvalue()


def _box(kind: Any, value: Any, c: Any) -> Any:
    inner = c.context.make_helper(c.builder, kind, value).value
    return boxed(c.pyapi, c.env_manager, kind.inner, inner)


register_model(Returned)(_Model)
lower_cast(types.Any, Returned)(_wrap)
box(Returned)(_box)
