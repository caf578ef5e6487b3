import csv

import pytest

import jaxdtaf as jd
from jaxdtaf.plot import pages
from jaxdtaf.studies import report

PROBLEM = jd.Problem(13, 12, 0, minimise="isl", max_psl_db=-15)


def test_a_study_ranks_by_the_limits_and_then_the_isl_and_lists_it(tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(pages, "page", drawn.setdefault)
    monkeypatch.setattr(
        pages, "save", lambda figure, path, **_: drawn.setdefault(path.stem, figure)
    )
    short = PROBLEM.replace(max_lag=1, max_psl_db=None)
    study = jd.Study(
        problems={"all": PROBLEM, "one": short},
        methods={"m": jd.Gradient()},
        seeds=range(3),
        pages=False,
    )
    codes = jd.codes.p4(13), jd.codes.barker(13), [1] * 13
    outcomes = [
        jd.Outcome(name, "m", seed, jd.Design.of(code, problem), None, None, "new")
        for name, problem in study.problems.items()
        for seed, code in enumerate(codes)
    ]
    report.write_report(study, outcomes, tmp_path)
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert float(rows[1]["merit_factor"]) == pytest.approx(169 / 12)
    assert (rows[1]["minimise"], rows[1]["max_psl_db"]) == ("isl", "-15.0")
    lines = (tmp_path / "results.md").read_text().splitlines()
    headings, cells = ([cell.strip() for cell in lines[i].split("|")] for i in (2, 4))
    table = dict(zip(headings, cells, strict=True))
    assert (table["Best ISL"], table["Missed a constraint"]) == ("-11.49", "1/3")
    assert drawn["tradeoff"]["all: m"][0] is outcomes[1].design
    assert drawn["levels"].axes[0].get_ylabel() == "ISL (dB)"
