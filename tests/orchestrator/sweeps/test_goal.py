import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import SetupError
from orchestrator import plot_sweep, sweep
from orchestrator.sweeps.goal import Goal
from orchestrator.sweeps.job import Outcome
from orchestrator.sweeps.table import CaseTable
from tests.support.sweeps import lag_output, read_table


def judged(costs, shares, *constraints, maximise=False):
    """Case N has a.x = N. A cost of "failed" fails it."""
    outcomes = {
        n: Outcome(n, "why")
        if cost == "failed"
        else Outcome(n, figures={"cost": cost, "unserved_share": share})
        for n, (cost, share) in enumerate(zip(costs, shares, strict=True), 1)
    }
    table = CaseTable.of(["a.x"], [{"a.x": n} for n in outcomes], outcomes)
    goal = Goal.of(*((None, "cost") if maximise else ("cost", None)), constraints)
    return goal.judge(table, {"cost": "EUR", "unserved_share": "1"})


def test_the_best_is_the_cheapest_that_meets_the_constraints():
    verdict = judged([1, 3, 2, 4], [0.1, 0.001, 0.001, 0], "unserved_share <= 0.1%")
    assert (verdict.best, verdict.feasible, verdict.warnings) == (2, [False, True, True, True], [])
    assert verdict.text == (
        "The best is case 3, with a.x = 3: cost = 2 EUR, unserved_share = 0.001. "
        "In all, 3 of 4 cases meet unserved_share <= 0.001."
    )


VALUES = st.sampled_from([None, math.nan, math.inf, -math.inf]) | st.integers(-5, 5)


@given(st.lists(st.tuples(VALUES | st.just("failed"), VALUES), min_size=1, max_size=8), st.booleans())
def test_it_agrees_with_pandas_and_never_takes_a_case_without_numbers(rows, maximise):
    frame = pd.DataFrame(rows, columns=["cost", "share"]).apply(pd.to_numeric, errors="coerce")
    costs = frame["cost"][(frame.abs() < math.inf).all(axis=1) & (frame["share"] < 2)]
    expected = None if costs.empty else costs.idxmax() if maximise else costs.idxmin()
    assert judged(*zip(*rows, strict=True), "unserved_share < 2", maximise=maximise).best == expected


@pytest.mark.parametrize(
    ("costs", "shares", "constraints", "warning"),
    [
        ([1, 2, 3], [0] * 3, [], "lowest a.x that was tried, 1,"),
        ([3, 2, 1], [0] * 3, [], "highest a.x that was tried, 3,"),
        ([3, 1, 2], [0, 0.2, 0], [], "leaves 20 % of the demand unserved"),
        ([3, 1, "failed"], [0] * 3, [], "1 of 3 cases failed or have no number"),
        (
            [1, 2],
            [0.3, 0.2],
            ["unserved_share <= 0.1"],
            "None meets unserved_share <= 0.1; the nearest has 0.2",
        ),
        ([1, 2], [0.3, 0.2], ["unserved_share <= 0.2", "a.x == 1"], "never all at once"),
        (["failed"], [0], [], "No case completed"),
    ],
)
def test_what_limits_the_verdict_is_said(costs, shares, constraints, warning):
    [said] = judged(costs, shares, *constraints).warnings
    assert warning in said


def test_the_warnings_of_the_best_case_come_with_it():
    outcomes = {n: Outcome(n, figures={"cost": n}, warnings=[f"doubt {n}"]) for n in (1, 2)}
    table = CaseTable.of(["a.mode"], [{"a.mode": "p"}, {"a.mode": "q"}], outcomes)
    assert Goal("cost").judge(table, {}).warnings == ["The best case: doubt 1"]


def test_a_parameter_that_makes_no_difference_has_no_edge():
    verdict = judged([1, 1, 1], [0] * 3)
    assert verdict.warnings == [] and "2 more are just as good" in verdict.text


@pytest.mark.parametrize(
    "text",
    ["cost", "cost = 1", "cost <= other", "0 < cost < 1", "cost <= 1 kWh", "cost <= 1,5", "cost<1e999", 5],
)
def test_a_constraint_is_a_name_a_comparison_and_a_number(text):
    with pytest.raises(SetupError, match="is not a constraint"):
        Goal.of("cost", None, text)


def test_other_bad_goals_are_refused():
    with pytest.raises(SetupError, match="not both"):
        Goal.of("a", "b", ())
    with pytest.raises(SetupError, match="cost is not known to be a share"):
        judged([1], [0], "cost <= 5%")
    with pytest.raises(SetupError, match="no KPI or varied parameter 'abs"):
        judged([1], [0], "abs(cost) <= 5")


@pytest.mark.slow
def test_the_command_marks_the_best_case_and_a_typo_loses_no_case(project, cli):
    command = ["sweep", "lag.toml", "--vary", "lag.tau=5,10,20,40", "--out", "out", "--workers", 1]
    typo = cli(*command, "--maximise", "lag.yy", status=2)
    assert "Did you mean 'lag.y'" in typo.stderr and "1 of 4 cases are saved" in typo.stderr
    limit = (lag_output(5) + lag_output(10)) / 2
    done = cli(*command, "--resume", "--maximise", "lag.y", "--subject-to", f"lag.y < {limit}")
    marks = [(row["feasible"].lower(), row["best"].lower()) for row in read_table(project / "out")]
    assert marks == [("false", "false"), ("true", "true"), ("true", "false"), ("true", "false")]
    assert "not feasible" in done.stdout and "The best is case 2" in done.stderr
    assert "The best is case 2" in (project / "out" / "report.html").read_text("utf-8")
    stored = plot_sweep(pd.read_csv(project / "out" / "cases.csv"), "lag.y")
    assert {trace.name: trace.x for trace in stored.data[1:]} == {"not feasible": (5,), "best": (10,)}


@pytest.mark.slow
def test_a_table_plots_as_lines_and_as_a_heat_map(project):
    vary = {"lag.tau": [20, 5, 10], "run.stop": [10, 5]}
    table = sweep("lag.toml", vary, minimise="lag.y", subject_to="run.stop > 5", workers=1)
    assert table["case"][table["best"]].tolist() == [1]
    expected = pytest.approx([lag_output(tau) for tau in (5, 10, 20)])
    lines = plot_sweep(table)
    assert (lines.data[0].name, lines.data[0].x, lines.data[0].y) == ("run.stop = 10", (5, 10, 20), expected)
    assert lines.layout.yaxis.title.text == "lag.y (kW)"
    assert plot_sweep(table, x="run.stop").data[0].x == (5, 10)
    heat, refused, best = plot_sweep(table, kind="heatmap").data
    assert (heat.z[1], refused.y, best.x, best.y) == (expected, (0, 0, 0), (2,), (1,))
    with pytest.raises(SetupError, match="full grid of just two"):
        plot_sweep(table[table["run.stop"] == 5], kind="heatmap")
    with pytest.raises(SetupError, match=r"Did you mean 'lag\.y'"):
        plot_sweep(table, "lag.z")
