import csv
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf.cli import app
from jaxdtaf.plot import pages
from jaxdtaf.studies.config import load_study
from tests import reference

ROOT = Path(__file__).parents[1]
FOR_THE_ISL = ROOT / "experiments" / "lowest_isl.py"  # which has its own test


def test_the_papers_study_runs_in_quick_mode(tmp_path, monkeypatch, brief_polish):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdtaf.methods.gradient.QUICK_EVALUATIONS", 1000)
    monkeypatch.setattr("jaxdtaf.methods.srocr.method.QUICK_STEPS", 1)
    monkeypatch.setattr(pages, "DPI", 50)
    save, sizes = pages.save, set()

    def save_one_of_each_kind(figure, path, **options):
        if (size := tuple(figure.get_size_inches())) not in sizes or path.stem == "levels":
            save(figure, path, **options)
        sizes.add(size)

    monkeypatch.setattr(pages, "save", save_one_of_each_kind)
    configs = sorted(set((ROOT / "experiments").glob("*.py")) - {FOR_THE_ISL})
    # A worker process would trace again the kernels that this one has.
    monkeypatch.setattr("jaxdtaf.studies.executors.Processes", ThreadPoolExecutor)
    arguments = ["sweep", *map(str, configs), "--quick", "--workers", "1"]
    assert not app(arguments, standalone_mode=False)  # which returns any other exit status than 0
    for config in configs:
        folder = tmp_path / "results" / f"{config.stem}-quick"
        rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
        assert rows
        for row in rows:
            with np.load(folder / row["file"]) as stored:
                code, taps = stored["code"], stored.get("filter", stored["code"])
            lags, reach = reference.both_signs(1, int(row["max_lag"])), float(row["max_doppler"])
            level = reference.filtered_db(
                code, taps, lags if row["taps"] else lags[::2], -reach, reach
            )
            assert level <= float(row["ntpsl_bound_db"]) < min(level + 0.001, 0)
        assert (folder / "figures" / "levels.png").exists()
    assert (
        "Inside the region" in (tmp_path / "results" / "detection-quick" / "results.md").read_text()
    )


def test_can_reaches_its_known_level():
    study = load_study(FOR_THE_ISL)
    result = jd.design(study.problems["N = 256"], study.methods["CAN"])
    sidelobes = np.abs(np.correlate(result.code, result.code, "full")[256:]) ** 2
    assert 10 * np.log10(2 * sidelobes.sum() / 256**2) == pytest.approx(-19.31, abs=0.02)
    with pytest.raises(jd.InputError, match="all its lags"):
        study.methods["CAN"].check(jd.Problem(256, 12, 0, minimise="isl"))


def test_the_scoring_script(tmp_path):
    codes = np.stack([reference.random_code(20, seed) for seed in range(4)])
    np.save(tmp_path / "codes.npy", codes)
    script = [sys.executable, ROOT / "scripts" / "score_codes.py", tmp_path / "codes.npy"]
    done = subprocess.run(
        [*script, "-L", "2", "--doppler", "1/10"], capture_output=True, text=True, check=True
    )
    assert "Device: " in done.stderr
    levels = [float(row["ntpsl_db"]) for row in csv.DictReader(done.stdout.splitlines())]
    assert levels == pytest.approx(
        [reference.ntpsl_db(code, [1, 2], 0.1) for code in codes], abs=1e-5
    )
