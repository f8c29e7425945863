"""Let compiled code take a NamedTuple of arrays by reference.

Passed as it is, each of the model's twenty arrays is unpacked for every call, and counted at every
use. On ml-1m that makes one prediction 27% slower, and a list by `neighbours` 17%.
"""

from functools import cached_property
from typing import Any, TypeVar, cast

Fields = TypeVar("Fields")


def by_reference(kind: type[Fields]) -> type[Fields]:
    """Give the tuple a `reference`, which `dispatch.run` passes in its place."""

    def reference(fields: Fields) -> Any:
        from slopespark.core.loops.structs import struct_of  # It comes with any machine code.

        return struct_of(fields)

    members = {"__module__": kind.__module__, "reference": cached_property(reference)}
    return cast(type[Fields], type(kind.__name__, (kind,), members))
