"""What Python 3.10 lacks. Spark's official images have that version."""

import sys

__all__ = ["Self"]

if sys.version_info >= (3, 11):
    from typing import Self
else:
    from typing import Any as Self  # Only a type checker tells them apart.
