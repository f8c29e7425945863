"""What differs on macOS, against stand-ins."""

import fcntl
import os
import sys

import psutil
import pytest

from slopespark import Predictor
from slopespark.filesystems.locations import flush
from slopespark.filesystems.output import check_parquet_folder
from slopespark.index import array_files
from tests.examples import FOUR_USERS
from tests.models import write_model
from tests.processes import wait_until
from tests.service.process import rate, ratings_of, serving


def test_the_index_is_verified_after_a_restart_and_not_at_every_open(model, tmp_path, monkeypatch):
    def boot(name):
        (tmp_path / "sysctl").write_text(f"#!/bin/sh\n[ $2 = kern.bootsessionuuid ] && echo {name}")
        (tmp_path / "sysctl").chmod(0o755)

    verified, real = [], array_files._checksums
    monkeypatch.setattr(array_files, "_checksums", lambda data: verified.append(1) or real(data))
    Predictor.open(model)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setenv("PATH", str(tmp_path))
    for name, times in [("first", 1), ("first", 0), ("second", 1)]:
        boot(name)
        verified.clear()
        Predictor.open(model)
        assert len(verified) == times


@pytest.mark.parametrize("is_supported", [True, False])
def test_a_flush_goes_past_the_drives_cache(tmp_path, monkeypatch, is_supported):
    calls = []

    def control(_, command):
        calls.append(command)
        if not is_supported:
            raise OSError

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    flush(tmp_path)
    assert [call for call in calls if call in (51, "fsync")] == [51, "fsync"][: 2 - is_supported]


def test_the_finders_files_are_no_strangers(model, tmp_path):
    (model / "CURRENT").unlink()
    for folder in (model, model / "versions", model / "versions/000001", tmp_path / "lists"):
        folder.mkdir(exist_ok=True)
        (folder / ".DS_Store").touch()
    check_parquet_folder(tmp_path / "lists", overwrite=False)
    assert Predictor.open(write_model(model, FOUR_USERS)).ratings_of("u1")


def test_workers_are_spawned_and_not_forked(model, tmp_path):
    as_macos = "from slopespark.service import workers; workers.is_macos = lambda: True"
    flags = "--workers", 2, "--journal", tmp_path / "journal"
    with serving(model, *flags, before=as_macos) as (process, client):
        commands = [" ".join(child.cmdline()) for child in psutil.Process(process.pid).children()]
        assert sum("spawn_main" in command for command in commands) == 2
        assert rate(client, "new").status_code == 204
        wait_until(lambda: ratings_of(client, "new") == {"A": 2})
        process.terminate()
        assert process.wait(30) == 0
