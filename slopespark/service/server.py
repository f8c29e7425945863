"""Run the service."""

import logging
import os
import socket
from contextlib import suppress
from pathlib import Path

import uvicorn

from slopespark.errors import InputError
from slopespark.service.following import Follower
from slopespark.service.guard import is_loopback
from slopespark.service.routes import build_app

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "SLOPESPARK_TOKEN"


def serve(model: str, host: str, port: int, journal: Path | None, token_file: Path | None) -> None:
    token = _token(token_file)
    if token is None and not is_loopback(host):
        raise InputError(
            f"{host} is not a loopback address, so the service needs a token. "
            f"Set {TOKEN_VARIABLE}, or pass --token-file."
        )
    follower = Follower(model, journal)
    if journal is None:
        log.warning("There is no --journal, so new ratings are lost when the service stops")
    config = uvicorn.Config(build_app(follower, token), log_level="warning", access_log=False)
    with _listen(host, port) as listener, follower.watching(), suppress(KeyboardInterrupt):
        address = f"[{host}]" if ":" in host else host
        log.info(
            "Serving version %s on http://%s:%d",
            follower.current[0],
            address,
            listener.getsockname()[1],
        )
        uvicorn.Server(config).run([listener])


def _token(file: Path | None) -> str | None:
    token = file.read_text("utf-8-sig", "replace") if file else os.environ.get(TOKEN_VARIABLE)
    if token is not None and not (
        token.strip() and token.isascii() and token.strip().isprintable()
    ):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: the token must be one line of ASCII. Replace it."
        )
    return token and token.strip()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error}). Change --host or --port."
        ) from None
    # Connections inherit this. Without it, each small response waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
