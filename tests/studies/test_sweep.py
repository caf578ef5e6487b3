import csv
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster

import jaxdtaf as jd
from jaxdtaf.studies import executors
from jaxdtaf.studies.config import load_study
from jaxdtaf.studies.executors import Processes
from tests import processes

CONFIG = """
import jaxdtaf as jd
study = jd.Study(
    problems={"small": jd.Problem(16, 2, 1 / 16)},
    methods={"search": jd.Gradient(evaluations=10_000)},
    seeds=range(5),
    pages=False,
)
"""


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "study.py").write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def local_codes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    (folder / "study.py").write_text(CONFIG)
    with ThreadPoolExecutor(1) as pool:
        outcomes = jd.sweep(load_study(folder / "study.py"), folder, executor=pool)
    return [outcome.design.code for outcome in outcomes]


def saved_codes(folder):
    return [jd.load_code(path) for path in sorted((folder / "runs").glob("small*.npz"))]


def test_a_killed_sweep_finishes_with_no_run_lost(config, local_codes, tmp_path):
    folder = tmp_path / "results" / "study"
    with processes.start("sweep study.py --workers 1", tmp_path) as process:
        processes.wait_for(lambda: len(list(folder.glob("runs/small*.npz"))) >= 2)
        process.kill()
        process.communicate()  # returns only once the worker, which holds the pipes, has gone too
    done = len(saved_codes(folder))
    again = processes.run("sweep study.py", tmp_path)
    assert again.returncode == 0
    assert 2 <= again.stderr.count("done before") == done < 5
    np.testing.assert_array_equal(saved_codes(folder), local_codes)


# The cluster's own sockets and loops warn as they close.
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_codes(config, local_codes, tmp_path):
    folder = tmp_path / "results" / "study"
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        pids = list(client.run(os.getpid).values())
        with processes.start(
            f"sweep study.py --scheduler {cluster.scheduler_address}", tmp_path
        ) as process:
            processes.wait_for(lambda: any(folder.glob("runs/small*.npz")))
            os.kill(pids[0], signal.SIGKILL)
            _, messages = process.communicate(timeout=300)
    assert (len(set(pids)), process.returncode) == (2, 0), messages
    np.testing.assert_array_equal(saved_codes(folder), local_codes)


def test_a_dead_local_worker_is_replaced_and_fails_no_other_call(tmp_path):
    once = "import os\nif not marker.exists(): marker.touch(); os._exit(1)"
    with Processes(2) as pool:
        futures = [
            pool.submit(exec, once, {"marker": tmp_path / "died"}),
            pool.submit(os._exit, 1),
            pool.submit(pow, 2, 5),
        ]
        assert [future.exception() is None for future in futures] == [True, False, True]
    assert (tmp_path / "died").exists()


@pytest.mark.usefixtures("brief_polish")
def test_failures_changes_and_hostile_labels(config, tmp_path):
    label = "=1+1 | $x$ <b>"
    methods = {label: jd.Gradient(evaluations=5000), "refused": jd.SROCR(solver="NOSUCH")}
    study = replace(
        load_study(config), methods=methods, seeds=[0], quoted={("small", "them"): (-1, -2, -3)}
    )
    with ThreadPoolExecutor(1) as pool:
        good, bad = jd.sweep(study, tmp_path, executor=pool)
        assert (good.origin, good.error, bad.design) == ("new", None, None)
        assert "not installed" in bad.error
        assert jd.sweep(study, tmp_path, executor=pool)[0].origin == "kept"
        changed = replace(study, methods=methods | {label: jd.Gradient(evaluations=6000)})
        latest = jd.sweep(changed, tmp_path, executor=pool)[0]
    assert latest.origin == "changed"
    assert good.path.exists()
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert (rows[0]["method"], float(rows[0]["ntpsl_db"])) == (
        f"'{label}",
        latest.design.metrics.ntpsl_db,
    )
    table = (tmp_path / "results.md").read_text()
    assert r"=1+1 \| \$x\$ \<b\>" in table
    assert "them (quoted)" in table


def test_someone_elses_table_is_not_overwritten(config, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(jd.InputError, match="another folder"):
        jd.sweep(load_study(config), tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1", "defines no study"),
        ("\n1 / 0", "line 2"),
        (CONFIG.replace("range(5)", "[]"), "no runs"),
        (CONFIG.replace("pages=False", "quoted={('small', 'x'): (1, 2)}"), "NWISL"),
    ],
)
def test_bad_configurations(config, text, words):
    config.write_text(text)
    with pytest.raises(jd.InputError, match=words):
        load_study(config)


@pytest.mark.skipif(os.name != "posix", reason="needs a symbolic link")
def test_a_configuration_is_found_through_a_linked_folder(config, tmp_path):
    (config.parent / "scripts").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (link := tmp_path / "elsewhere" / "link").symlink_to(config.parent / "scripts")
    assert list(load_study(link / ".." / config.name).seeds) == list(range(5))


def test_workers_are_as_many_as_memory_allows(monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 8)
    for module in "jaxdtaf.limits", "jaxdtaf.studies.executors":
        monkeypatch.setattr(f"{module}.available_memory", lambda: 10e9)
    assert executors.count_workers(None, [1e6] * 20) == 8
    assert executors.count_workers(None, [4e9] * 20 + [99e9]) == 2
    with pytest.raises(jd.InputError, match="fewer --workers"):
        executors.count_workers(3, [4e9] * 20)


def test_a_gpu_gets_one_worker_but_runs_that_leave_it_idle_get_a_core_each(monkeypatch):
    monkeypatch.setattr(executors, "is_accelerator", lambda: True)
    monkeypatch.setattr(executors, "devices", lambda: ["gpu"])
    monkeypatch.setattr(executors, "cores", lambda: 8)
    assert executors.count_workers(None) == 1
    assert executors.count_workers(None, off_device=5) == 5


def test_no_worker_reserves_a_gpus_memory(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    with Processes(1) as pool:
        assert pool.submit(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").result() == "false"


def test_a_script_without_a_main_guard_gets_one_message(tmp_path):
    two_runs = CONFIG.replace("range(5)", "range(2)")
    (script := tmp_path / "mine.py").write_text(f"{two_runs}\njd.sweep(study, 'out')\nprint('on')")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.count("Traceback") == 1
    assert 'if __name__ == "__main__"' in done.stderr


def test_a_scheduler_without_jaxdtaf_is_named(config, tmp_path):
    client = SimpleNamespace(run_on_scheduler=lambda *_: None, run=lambda *_: {"tcp://w": "found"})
    with pytest.raises(jd.InputError, match="not installed on the scheduler"):
        jd.sweep(load_study(config), tmp_path, executor=SimpleNamespace(_client=client))


@pytest.mark.usefixtures("brief_polish")
def test_a_run_that_raises_keeps_its_code_and_is_tried_again(config, tmp_path, monkeypatch):
    study = replace(load_study(config), seeds=[0])
    with ThreadPoolExecutor(1) as pool:
        with monkeypatch.context() as patch:
            patch.setattr("jaxdtaf.optimise.newton.polish.Polisher.rough", lambda *_: 1 / 0)
            (failed,) = jd.sweep(study, tmp_path, executor=pool)
        assert "ZeroDivisionError" in failed.error
        assert jd.load(failed.path).status == "error"
        (again,) = jd.sweep(study, tmp_path, executor=pool)
    assert (again.origin, again.error) == ("new", None)


def test_a_start_in_a_file_is_read_as_its_problem_needs(config, tmp_path):
    code = jd.codes.p4(16)
    np.save(tmp_path / "iq.npy", np.stack([code.real, code.imag], axis=1))
    study = replace(load_study(config), inits={"search": tmp_path / "iq.npy"})
    np.testing.assert_array_equal(study.quick().jobs()[0].init.code, code)


def test_a_scene_takes_a_set(config):
    scene = jd.Scene(jd.Radar(chip_rate=1e6, wavelength=0.02), [])
    problems = {"set": jd.Problem(8, 1, 0, codes=2)}
    study = replace(load_study(config), problems=problems, scenes={"s": scene}, quoted={})
    assert study.jobs()[0].problem.codes == 2
