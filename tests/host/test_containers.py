"""A share of a large machine."""

import json
import os
import subprocess
import sys

import pytest

from slopespark.host import cgroups, platforms
from tests.examples import FOUR_USERS, write_csv


@pytest.fixture
def contained(tmp_path, monkeypatch):
    """Put this process into made-up control groups, on a machine with 64 cores."""

    def contain(membership, files):
        for name, content in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.delenv("SLOPESPARK_THREADS", raising=False)
    return contain


def version_1(quota):
    return {"cpu/cpu.cfs_quota_us": quota, "cpu/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/1", version_1(200000), 2),
        ("2:cpu,cpuacct:/", version_1(-1), 64),
    ],
)
def test_a_cpu_quota_bounds_the_threads(contained, membership, files, cores):
    contained(membership, files)
    assert platforms.cores() == cores


def test_the_memory_limit_of_a_group_above_counts(contained):
    contained("0::/pod/job", {"pod/memory.max": 123456, "pod/job/memory.max": "max"})
    assert platforms.memory() == 123456


def test_the_setting_wins_and_a_wrong_one_is_named(contained, cli, model, monkeypatch):
    contained("0::/", {"cpu.max": "200000 100000"})
    monkeypatch.setenv("SLOPESPARK_THREADS", "5")
    assert platforms.cores() == 5
    monkeypatch.setenv("SLOPESPARK_THREADS", "0")
    assert 'SLOPESPARK_THREADS is "0"' in cli("info", "--model", model).error


@pytest.mark.slow
def test_the_setting_holds_for_embedded_spark(tmp_path):
    ratings = {f"u{n}": FOUR_USERS["u1"] for n in range(40_000)}
    command = [sys.executable, "-m", "slopespark", "train", write_csv(tmp_path / "r.csv", ratings)]
    command += ["--model", tmp_path / "m", "--json"]
    for threads in (1, 3):
        printed = subprocess.check_output(
            command, env=os.environ | {"SLOPESPARK_THREADS": str(threads)}
        )
        assert json.loads(printed)["user_parts"] == threads
