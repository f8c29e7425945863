"""The command line: arguments in, tables or JSON out."""

from slopespark.cli.app import main, run_job

__all__ = ["main", "run_job"]
