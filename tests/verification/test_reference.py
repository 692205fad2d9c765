"""Against an independent implementation in NGSolve, and against the paper."""

import csv
import json

import pytest
from helpers import ROOT, WORLD, command

from hdg_burgers import HDG, solve
from hdg_burgers.studies.paper.experiments import compute, printed_rows, problem_of

with (ROOT / "tests/fixtures/ngsolve_errors.csv").open() as file:
    ROWS = [
        {name: text if name == "scheme" else json.loads(text) for name, text in line.items()}
        for line in csv.DictReader(file)
    ]


def label(row):
    return f"table{row['table']}-l{row['l']}-M{row['M']}"


def also_parallel(row):
    marks = [pytest.mark.parallel] * (label(row) in ("table4-l1-M4", "table9-l2-M2"))
    return pytest.param(row, id=label(row), marks=marks)


@pytest.mark.parametrize("row", [also_parallel(row) for row in ROWS])
def test_errors_match_ngsolve(row):
    method = HDG(row["k"], row["l"], quadrature_degree=14)
    errors = solve(problem_of(row, WORLD), method, 1.0, row["steps"], row["scheme"]).errors()
    assert errors.u == pytest.approx(row["err_u"], rel=1e-6)
    assert errors.q == pytest.approx(row["err_q"], rel=1e-6)


def test_all_printed_rows_are_known():
    assert [row["printed_u"] is None for row in printed_rows()].count(False) == 89
    assert len(printed_rows()) == 90


@pytest.mark.parametrize("table", [1, 2, 3, 4, 6, 7, 8, 9])
def test_coarse_rows_match_the_paper(table):
    rows = [row for row in printed_rows() if row["table"] == table]
    coarsest = rows[0]["M"]
    for row in (row for row in rows if row["M"] <= 2 * coarsest):
        allowed = 0.015 if table == 9 else 0.035 if row["M"] == coarsest else 0.01
        ours = compute(row, WORLD, progress=False)
        assert ours["err_u"] == pytest.approx(row["printed_u"], rel=allowed)
        assert ours["err_q"] == pytest.approx(row["printed_q"], rel=allowed)


def test_table_5_is_met_on_a_coarser_mesh():
    row = next(row for row in printed_rows() if row["table"] == 5)
    assert compute(row | {"M": 32}, WORLD, False)["err_u"] == pytest.approx(row["printed_u"], 1e-3)


def test_paper_command_selects_prints_plots_and_resumes(tmp_path):
    select = ("paper", "--table", 1, "--directory", tmp_path, "--max-mesh")
    out, _ = command(*select, 4, ranks=2)
    assert out.count("Table 1") == 1 and "2.1597e-01" in out
    out, err = command(*select, 8, "--json")
    rows = json.loads(out)
    assert [(row["l"], row["M"]) for row in rows] == [(1, 4), (1, 8), (0, 4), (0, 8)]
    assert rows[1]["err_u"] == pytest.approx(5.4132e-02, rel=1e-3)
    assert rows[1]["order_u"] == pytest.approx(2, abs=0.05)
    assert "M 8" in err and "M 4" not in err
    assert (tmp_path / "table1.png").stat().st_size > 10_000
