"""What is shared with the rest of the process, or of the machine."""

import os
import shutil
import stat
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxdtaf as jd
from jaxdtaf import cache, limits
from jaxdtaf.threads import blas_threads
from tests import processes

CACHE = "JAX_COMPILATION_CACHE_DIR"
posix = pytest.mark.skipif(os.name != "posix", reason="It is about POSIX permissions.")


def test_overlapping_designs_leave_warnings_and_blas_as_they_were():
    problem, method = jd.Problem(6, 2, 0.1), jd.SROCR(zeta=3, max_steps=3)
    jd.design(problem, method)  # its imports may add filters of their own
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    filters, seen = list(warnings.filters), []

    def design(entered, go_on):
        def hold(progress):
            if progress.stage.startswith("step"):
                entered.set()
                assert go_on.wait(60)
                seen.append(list(warnings.filters))

        jd.design(problem, method, progress=hold)

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first = pool.submit(design, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(design, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert threadpool_info() == before
    assert all(each == filters for each in [*seen, warnings.filters])


def test_the_library_sets_no_warning_filter_even_for_a_moment():
    for path in Path(jd.__file__).parent.rglob("*.py"):
        assert "catch_warnings" not in path.read_text("utf-8"), path


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "1000", "cpu.max": "50000 100000"}),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "1000",
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "100000 100000",
                "slurm/job/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/docker/abc",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/job/memory.limit_in_bytes": "1000",
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/docker/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/docker/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["v2", "v2, nested", "v1"],
)
def test_every_control_groups_limits_count(tmp_path, monkeypatch, groups, files):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "GROUPS_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (limits.available_memory(), limits.cores()) == (1000, 1)


@posix
@pytest.mark.parametrize(
    ("named", "mode", "used"),
    [(False, 0o700, True), (False, 0o770, False), (True, 0o770, True), (True, 0o777, False)],
)
def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch, named, mode, used):
    (folder := tmp_path / "jaxdtaf").mkdir()
    folder.chmod(mode)
    environment = {CACHE: str(folder)} if named else {"XDG_CACHE_HOME": str(tmp_path)}
    monkeypatch.setattr(os, "environ", environment)
    warning = cache.keep_compilations()
    assert (CACHE in environment, warning is None) == (used, used)


def test_a_cache_entry_cut_short_is_written_again_in_silence(tmp_path, monkeypatch):
    monkeypatch.setenv(CACHE, str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    command = "design -N 4 -L 3 --doppler 0 --evaluations 1 --no-polish --out a.npz --force"
    processes.run(command, tmp_path)
    entry = max(tmp_path.glob("*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert "Warning" not in processes.run(command, tmp_path).stderr
    assert entry.stat().st_size > 100


@posix
@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    (path := tmp_path / "a.npy").touch()
    path.chmod(mode)
    jd.export([1, -1], path, overwrite=True)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@posix
def test_the_tests_run_even_when_a_checker_objects(tmp_path):
    (scripts := tmp_path / "scripts").mkdir()
    shutil.copy(Path(__file__).parents[1] / "scripts" / "test", scripts)
    (scripts / "python").write_text('#!/bin/sh\necho "$2"\n[ "$2" != mypy ]\n')
    (scripts / "python").chmod(0o755)
    done = subprocess.run([scripts / "test"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout.split()[-2:]) == (1, ["pytest", "mypy"])
    assert done.stderr == "Failed: types\n"


def test_blas_gets_no_more_threads_than_the_user_allows(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with blas_threads(2):
        assert {library["num_threads"] for library in threadpool_info()} == {1}


SWEEP = """
import jax, numpy as np
from jaxdtaf.optimise.kernels import shards
from jaxdtaf.studies.executors import open_executor

def place(_):
    return jax.numpy.zeros(1).device.id

if __name__ == "__main__":
    with open_executor() as pool:
        print(sorted(set(pool.map(place, range(3)))))
    used, compile = [], shards._compile
    shards._compile = lambda task, devices: used.append(len(devices)) or compile(task, devices)
    print(shards.run_batches(lambda _, x: 2 * x, 0, np.arange(5.0), 1).tolist(), used)
"""


def test_a_sweep_and_an_odd_number_of_shards_use_every_device(tmp_path):
    (script := tmp_path / "script.py").write_text(SWEEP)
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert done.stdout == "[0, 1, 2]\n[0.0, 2.0, 4.0, 6.0, 8.0] [3]\n", done.stderr
