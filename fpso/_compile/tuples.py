"""`_replace` of a NamedTuple in compiled code, which numba lacks."""

from inspect import Parameter, Signature
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import AttributeTemplate, bound_function, infer_getattr
from numba.extending import lower_builtin

_NAME = "fpso.record._replace"


class _Typing(AttributeTemplate):  # type: ignore[misc]
    key = types.BaseNamedTuple

    @bound_function(_NAME)  # type: ignore[untyped-decorator]
    def resolve__replace(self, record: Any, arguments: Any, changes: Any) -> Any:
        """Each field is an argument, and those that stay as they are have the type of None."""
        if arguments or not {*changes} <= {*record.fields}:
            return None
        fields = zip(record.fields, record.types, strict=True)
        kinds = (types.unliteral(kind) if name in changes else types.none for name, kind in fields)
        names = [Parameter(n, Parameter.POSITIONAL_OR_KEYWORD, default=None) for n in record.fields]
        return signature(record, *kinds).replace(pysig=Signature(names))


def _replaced(context: Any, builder: Any, call: Any, given: Any) -> Any:
    record, *kinds = call.args
    pairs = zip(kinds, cgutils.unpack_tuple(builder, given[0]), given[1:], strict=True)
    fields = [old if kind == types.none else new for kind, old, new in pairs]
    context.nrt.incref(builder, record, changed := context.make_tuple(builder, record, fields))
    return changed


infer_getattr(_Typing)
lower_builtin(_NAME, types.BaseNamedTuple, types.VarArg(types.Any))(_replaced)
