"""The docstrings' examples and the notebooks run, and the site builds."""

import doctest
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import jaxdtaf as jd

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "jaxdtaf").rglob("*.py"))
    if "    Examples:" in path.read_text("utf-8")
]
# What each notebook says that it shows, in its own names.
CLAIMS = {
    "paper": "exact.metrics.ntpsl_db <= fast.metrics.ntpsl_db < min(-29, grid.metrics.ntpsl_db)",
    "own_stage": "loaded.metrics.ntpsl_db < jd.evaluate(blind, real).ntpsl_db - 6",
    "bench": "again.metrics.ntpsl_db < bench.metrics.ntpsl_db - 12",
    "own_loop": "after.ntpsl_db < before.ntpsl_db - 6 and after.bandwidth < 1.6",
}


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "docs" / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_a_notebook_shows_what_it_says(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    nbformat.validate(notebook := nbformat.read(path, as_version=4))
    names = {"__name__": __name__}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    plt.close("all")
    assert eval(CLAIMS[path.stem], names)


def test_the_site_builds_with_every_link_and_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    shown = re.findall(r'id="jaxdtaf\.(\w+)"', (tmp_path / "reference.html").read_text("utf-8"))
    assert set(jd.__all__) <= set(shown)


def test_a_benchmark_replaces_its_own_table_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    tables = import_module("tables")
    page = "Text\n\n<!-- a -->\n\n| x |\n| 1 |\n\nMore\n\n<!-- b -->\n\n| y |\n"
    (tmp_path / "page.md").write_text(page)
    tables.replace_table("<!-- a -->", tables.line([tables.bound(-1.239), ""]), tmp_path)
    expected = page.replace("| x |\n| 1 |\n", "| \N{MINUS SIGN}1.23 | |\n")
    assert (tmp_path / "page.md").read_text("utf-8") == expected


def test_every_table_of_a_benchmark_has_its_place_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    marked = re.findall(r"<!-- scripts/benchmark (\w+) --parts (\w+) -->\n\n\|", manual)
    parts = [
        (script.stem, part)
        for script in (ROOT / "scripts" / "benchmarks").glob("*.py")
        for part in re.findall(r"def (\w+)\(\w+: int\) -> Rows", script.read_text("utf-8"))
        if script.stem != "devices"
    ]
    assert sorted(marked) == sorted(parts)
