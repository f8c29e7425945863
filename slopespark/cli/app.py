"""Parse a call, run its command, and turn any failure into a message and an exit status."""

import argparse
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from typing import NoReturn

import pyarrow as pa

from slopespark import __version__
from slopespark.cli.commands import check, dataset, jobs, journals, models, prepare, queries, serve
from slopespark.cli.display import printable
from slopespark.cli.flags import WrongCall
from slopespark.errors import SlopesparkError, explain_os_error
from slopespark.host.platforms import cores, is_submitted, require_posix


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="slopespark",
        description="Slope One collaborative filtering: train on Spark, query without a JVM.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"slopespark {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (jobs, queries, serve, prepare, journals, check, models, dataset):
        group.add_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 for success and 1 for a failure. A wrong call exits with 2."""
    call = build_parser().parse_args(arguments)
    try:
        with _log_to_stderr(), _clean_up_when_terminated():
            require_posix()
            pa.set_cpu_count(cores())  # Arrow's own threads would go by the machine's cores.
            call.run(call)
            sys.stdout.flush()
        return 0
    except WrongCall as error:
        call.parser.error(printable(str(error)))
    except BrokenPipeError:  # As in `slopespark predict ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except SlopesparkError as error:
        message = str(error)
    except OSError as error:
        message = explain_os_error(error)
    except KeyboardInterrupt:
        message = "Interrupted."
    print("error:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return 1


def run_job(command: str) -> NoReturn:
    """Be a script in jobs/: run a command with this process's arguments, and exit."""
    with redirect_stderr(_SubmitterStderr() if is_submitted() else sys.stderr):
        sys.exit(main([command, *sys.argv[1:]]))


class _SubmitterStderr(io.StringIO):
    """The standard error of spark-submit, which merges Python's own into standard output."""

    def __init__(self) -> None:
        from pyspark.java_gateway import launch_gateway  # Every version of Spark has this.

        super().__init__()
        self._stream = launch_gateway().jvm.System.err

    def write(self, text: str) -> int:
        self._stream.print(text)
        return len(text)


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = "" if sys.stderr.isatty() else self.formatTime(record, "%Y-%m-%d %H:%M:%S ")
        level = "warning: " if record.levelno > logging.INFO else ""
        return time + level + printable(record.getMessage())


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("slopespark")
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


@contextmanager
def _clean_up_when_terminated() -> Iterator[None]:
    """Treat a scheduler's SIGTERM like Ctrl-C, so that unfinished output is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
