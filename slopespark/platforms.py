"""What this process runs on, and under."""

import os

from slopespark.errors import SlopesparkError


def require_posix() -> None:
    """Model folders rest on POSIX file locks, and on replacing files that others have open."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise SlopesparkError(
            "slopespark needs POSIX file locks, which Windows does not have. "
            "Run it on Linux: under WSL, or in a container."
        ) from None


def is_submitted() -> bool:
    """Whether spark-submit started this process. It then owns the JVM, its settings and its log."""
    return "PYSPARK_GATEWAY_PORT" in os.environ
