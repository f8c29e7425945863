"""Name the pip command for an installation that our bounds admit, and that cannot work."""

import sys
from types import TracebackType

FIRST_PYARROW_FOR_NUMPY_2 = 26  # It needs numpy 2, and does not tell pip.


class InstallationError(ImportError):
    """Unless a program catches it, it is printed as one line."""


def pip_command(requirement: str) -> str:
    """For this Python. A pyarrow is kept to those that the installed numpy can load."""
    import numpy as np

    if requirement.startswith("pyarrow") and np.__version__.startswith("1."):
        separator = "" if requirement == "pyarrow" else ","
        requirement += f"{separator}<{FIRST_PYARROW_FOR_NUMPY_2}"
    return f"{sys.executable} -m pip install --upgrade '{requirement}'"


def require_pyarrow() -> None:
    try:
        import pyarrow  # noqa: F401
    except ImportError as error:
        if error.name == "numpy":
            raise
        _print_as_one_line()
        raise InstallationError(
            f"pyarrow cannot be imported ({error}). Run: {pip_command('pyarrow')}"
        ) from None


def _print_as_one_line() -> None:
    """This happens as the package is imported, before a command can catch anything."""
    usual = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if isinstance(error, InstallationError):
            print(f"error: {error}", file=sys.stderr)
        else:
            usual(kind, error, trace)

    sys.excepthook = hook
