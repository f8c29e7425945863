"""Turn a NamedTuple of arrays into a struct that compiled code takes by reference.

The struct only borrows the arrays, so the tuple must outlive its use. In return, compiled code
counts no references to them, which is slow, and slower when threads share the counts.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.experimental import structref
from numba.extending import intrinsic, overload

from slopespark.core.loops.compiler import compiled_on_request


@structref.register
class StructType(types.StructRef):  # type: ignore[misc]
    """numba's type of such a struct."""


structref.define_boxing(StructType, structref.StructRefProxy)


def _struct(fields: Any) -> Any:
    """Exists in compiled code only."""


@overload(_struct, strict=False)  # type: ignore[untyped-decorator]
def _struct_for(kind: Any) -> Any:
    constructor = type("Struct", (), {})
    structref.define_constructor(constructor, StructType, kind.fields)
    return lambda fields: constructor(*fields)


def _disowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A value's machine code, with no owner for any array in it."""
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_disowned(context, builder, *p) for p in parts])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    return value


@intrinsic  # type: ignore[untyped-decorator]
def _borrowed(_: Any, kind: Any) -> Any:
    return kind(kind), lambda context, builder, _, given: _disowned(context, builder, kind, *given)


@compiled_on_request
def struct_of(fields: Any) -> Any:
    return _struct(_borrowed(fields))
