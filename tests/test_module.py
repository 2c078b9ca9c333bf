"""The Python module."""

import math
import os
import signal
import subprocess
import sys
import threading
import xml.dom.minidom
from pathlib import Path

import hyplan
import pytest

TANK = """(define (domain tank) (:predicates (open)) (:functions (level) (@rate ?level - number))
  (:action open :precondition (not (open)) :effect (open))
  (:process fill :precondition (open) :effect (increase (level) (* #t RATE))))"""
HALF = "(define (problem half) (:domain tank) (:init (= (level) 0)) (:goal (>= (level) 5)))"
# The counter stays even, which no heuristic can tell, so search goes on for ever.
ENDLESS = """(define (domain d) (:functions (n) (t))
  (:action up :effect (increase (n) 2)) (:action down :effect (decrease (n) 2))
  (:process tick :effect (increase (t) #t)))"""


def tank(formula="2", **attachments):
    return hyplan.Problem.from_text(TANK.replace("RATE", formula), HALF, attachments)


def counter(goal):
    return hyplan.Problem.from_text(ENDLESS, f"(define (problem p) (:init (= (n) 0) (= (t) 0)) (:goal {goal}))")


def test_a_plan_is_found_validated_and_simulated_to_arrays():
    problem = tank()
    outcome = problem.plan()
    assert (outcome.status, outcome.plan.cost) == ("solved", 2.5)
    assert outcome.plan.steps == (hyplan.Step(0.0, "open", (), None),)
    assert hyplan.Plan.from_text(str(outcome.plan)).steps == outcome.plan.steps
    assert problem.validate(outcome.plan)
    simulation = problem.simulate(outcome.plan)
    assert list(simulation["Level"]) == pytest.approx([2 * time for time in simulation.times])
    assert memoryview(simulation.times).format == "d"
    assert [one.name for one in simulation.processes] == ["(fill)"]


def test_a_verdict_says_what_failed():
    verdict = tank().validate("0: (open)\n; end-time: 2")
    assert not verdict and verdict.failure.time == 2 and verdict.values == {"(level)": 4}
    assert str(verdict).startswith("invalid at 2")


def test_options_reach_the_planner_and_bad_ones_are_refused():
    assert tank().plan(margins={"goal": 1}).plan.cost == pytest.approx(3)
    assert tank().plan(time_step=2).plan.cost == 4
    assert tank().plan(search="smt").plan.cost == pytest.approx(2.5, rel=1e-3)
    for options in [{"search": "magic"}, {"slip": -1}, {"time_limit": math.nan}, {"threads": 0}, {"seed": "one"}]:
        with pytest.raises(hyplan.OptionsError):
            tank().plan(**options)
    with pytest.raises(TypeError, match="robustness"):
        tank().plan(robustness=True)


def test_bad_input_is_an_error_with_its_place(tmp_path):
    (tmp_path / "d.pddl").write_text(TANK.replace("RATE", "(levle)"))
    (tmp_path / "p.pddl").write_text(HALF)
    with pytest.raises(hyplan.InputError, match=r"d\.pddl:3"):
        hyplan.load(tmp_path / "d.pddl", tmp_path / "p.pddl")


@pytest.mark.parametrize("threads", [1, 2])
def test_a_python_function_is_a_rate(threads):
    rate = hyplan.Attachment(lambda level: 1 + level, bounds=lambda level: (1 + level[0], 1 + level[1]))
    assert tank("(@rate (level))", rate=rate).plan(threads=threads).plan.cost == pytest.approx(math.log(6), rel=1e-3)


def test_what_an_attachment_raises_reaches_the_caller():
    problem = tank("(@rate (level))", rate=lambda level: 1 / 0)
    for call in [problem.plan, lambda: problem.validate("0: (open)\n; end-time: 9")]:
        with pytest.raises(ZeroDivisionError):
            call()


def test_a_series_is_a_file_arrays_or_a_frame(tmp_path):
    class Frame:
        columns = ("(rate)",)
        index = range(3)

        def __getitem__(self, name):
            return [1.0, math.nan, 0.5]

    domain = TANK.replace("RATE", "(rate)").replace("(@rate ?level - number)", "(rate)")
    (tmp_path / "rates.csv").write_text("t;rate\n0;1\n2;0,5\n")
    for series in [tmp_path / "rates.csv", {"time": [0, 1, 2], "rate": [1, None, 0.5]}, Frame()]:
        problem = hyplan.Problem.from_text(domain, HALF, series=series)
        assert problem.plan().plan.end_time == pytest.approx(8, abs=1e-3)
    for series, message in [({"rate": [1]}, "no column `time`"), ({"time": [0], "rate": [1, 2]}, "has 2 values")]:
        with pytest.raises(hyplan.InputError, match=message):
            hyplan.Problem.from_text(domain, HALF, series=series)


def test_replanning_starts_from_what_was_observed():
    problem = tank()
    plan = problem.plan().plan
    assert problem.state_at(plan, 1).values == {"(level)": 2}
    assert problem.replan(plan, 1, {"level": 1}).plan.end_time == 2


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores SIGINT, and Python then installs no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_other_threads_run_during_a_search_and_ctrl_c_keeps_the_best_plan(ctrl_c):
    found = threading.Event()
    # This thread can send its signal only while the search has let go of the interpreter.
    threading.Thread(target=lambda: found.wait() and os.kill(os.getpid(), signal.SIGINT), daemon=True).start()
    with pytest.raises(hyplan.Interrupted) as stop:
        counter("(and (= (n) 4) (>= (t) 1))").plan(
            anytime=True, without=["flows"], time_limit=600, on_plan=lambda plan: found.set()
        )
    assert len(stop.value.outcome.plan.steps) == 2


def test_progress_is_told_on_the_callers_thread_and_can_stop_the_search():
    def stop(figures):
        assert threading.current_thread() is threading.main_thread()
        if figures.expanded > 0:
            raise LookupError

    with pytest.raises(LookupError):
        counter("(= (n) 3)").plan(on_progress=stop)


def test_with_no_plan_there_is_an_attempt():
    outcome = counter("(= (n) 3)").plan(time_limit=0.3)
    assert (outcome.status, outcome.attempt.missed) == ("out-of-time", [hyplan.Miss("(= (n) 3)", 1)])


def test_plans_and_simulations_draw_themselves():
    problem = tank()
    outcome = problem.plan()
    for thing in [outcome, outcome.plan, problem.simulate(outcome.plan)]:
        assert "(level)" in xml.dom.minidom.parseString(thing._repr_svg_()).toxml()


def test_a_table_comes_from_arrays():
    problem = hyplan.Problem.from_text(
        TANK.replace("RATE", "(@rate (level))"), HALF, tables={"rate": ([0, 10], [1, 11])}
    )
    assert problem.plan().plan.cost == pytest.approx(math.log(6), rel=1e-4)
    with pytest.raises(hyplan.InputError):
        hyplan.Problem.from_text(TANK, HALF, tables={"rate": ([0, 10], [1])})


def test_values_vary_in_planning_and_in_validation():
    problem = tank()
    verdict = problem.validate(problem.plan().plan, vary={"level": 1})
    assert not verdict and verdict.varied.values == {"(level)": -1}
    assert problem.plan(vary={"level": 1}).plan.cost == pytest.approx(3, rel=1e-4)
    with pytest.raises(hyplan.OptionsError, match="its value is 0"):
        problem.plan(vary={"level": "5%"})


def test_a_plan_is_built_from_steps():
    assert tank().validate(hyplan.Plan.from_steps([hyplan.Step(1, "open")], end_time=3.5)).cost == 3.5
    with pytest.raises(hyplan.InputError):
        hyplan.Plan.from_steps([hyplan.Step(0, "open) (open")])


def test_a_second_replan_goes_on_from_the_first():
    problem = tank()
    second = problem.replan(problem.plan().plan, 1, {"level": 1}).plan
    assert problem.replan(second, 1, {}).plan.cost == pytest.approx(1, rel=1e-4)


def test_a_controller_gives_steps_on_the_callers_clock():
    controller = hyplan.Controller(tank())
    assert controller.step(3).steps_before(4) == [hyplan.Step(3, "open")]
    decision = controller.step(4, {"level": 1})
    assert (decision.choice, decision.plan.end_time) == ("repaired", pytest.approx(6, rel=1e-4))


def test_the_controller_fires_the_kiln_that_a_fixed_plan_does_not():
    root = Path(__file__).parent.parent
    done = subprocess.run(
        [sys.executable, "examples/closed_loop.py"], cwd=root, capture_output=True, text=True, check=False
    )
    assert "the fixed plan misses" in done.stdout and "the controller reaches" in done.stdout, done


def test_a_plan_and_a_verdict_are_proved():
    problem = tank("(+ 2 (sin (level)))")
    verdict = problem.validate(problem.plan(prove=True).plan, prove=True)
    assert verdict and verdict.proof.cause is None and verdict.proof.widths["(level)"] < 1e-10
