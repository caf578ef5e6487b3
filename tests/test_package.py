import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import jaxdtaf as jd

ROOT = Path(__file__).parents[1]


def python(program):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs" / "interface.md").read_text("utf-8")
    for name in jd.__all__:
        assert getattr(jd, name).__doc__
        assert re.search(rf"`{name}\b", manual), name


def test_help_does_not_import_jax():
    program = """
import sys
from jaxdtaf.cli import app
for command in "", "design", "filter", "evaluate", "plot", "export", "measure", "detect", "sweep":
    app([*command.split(), "--help"], standalone_mode=False)
assert "jax" not in sys.modules
"""
    assert "--doppler" in python(program)


def test_the_library_is_quiet_and_leaves_jax_as_it_was():
    program = """
import os, sys, jax, threadpoolctl  # the last sets a variable of its own
before, environment = dict(jax.config.values), dict(os.environ)
import jaxdtaf as jd
problem = jd.Problem(12, 2, 0.1)
fast = jd.design(problem, jd.Gradient(evaluations=3000))
jd.design(problem, jd.SROCR(sdp="interior", max_steps=1), init=fast)
assert dict(jax.config.values) == before and dict(os.environ) == environment
assert jax.numpy.ones(1).dtype == "float32"
assert not {"cvxpy", "matplotlib", "scipy.signal"} & sys.modules.keys()
"""
    assert python(program) == ""


def test_imports_point_only_up_the_architecture_table():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    layers = [
        re.findall(r"`([\w/]+?)/?`", line.split("|")[1])
        for line in page.splitlines()
        if line.startswith("| `")
    ]
    rows = {name.replace("/", "."): i for i, names in enumerate(layers) for name in names}

    def depth(module):
        return rows[max((row for row in rows if f"{module}.".startswith(f"{row}.")), key=len)]

    for path in (ROOT / "jaxdtaf").rglob("*.py"):
        own = ".".join(path.relative_to(ROOT / "jaxdtaf").with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("jaxdtaf.")
            if is_ours and not path.name.startswith("__"):
                assert depth(node.module.removeprefix("jaxdtaf.")) <= depth(own), (
                    path,
                    node.module,
                )


def test_no_imports_go_in_a_circle():
    def imported(node):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{a.name}" for a in node.names)
            yield from {node.module for a in node.names if f"{node.module}.{a.name}" not in paths}
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for child in ast.iter_child_nodes(node):
                yield from imported(child)

    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "jaxdtaf").rglob("*.py")
    }
    del paths["jaxdtaf"]  # whose names load on first use
    graph = {
        name: paths.keys() & imported(ast.parse(path.read_text("utf-8")))
        for name, path in paths.items()
    }
    assert "jaxdtaf.waveforms.running" in graph["jaxdtaf.waveforms.chain"]  # inside a function
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_a_small_proof_does_not_wait_for_jax():
    program = """
import contextlib, sys
from jaxdtaf.cli import main
sys.argv = ["jaxdtaf", "evaluate", "barker:13"]
with contextlib.suppress(SystemExit):
    main()
assert "jax" not in sys.modules
"""
    assert "-22.27" in python(program)
