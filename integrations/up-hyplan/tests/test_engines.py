from fractions import Fraction

import unified_planning.shortcuts as up
import up_hyplan
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines import ValidationResultStatus as Verdict
from unified_planning.model import Event, Process
from unified_planning.plans import TimeTriggeredPlan

up_hyplan.register()


def tank(target):
    level, is_open = up.Fluent("level", up.RealType()), up.Fluent("is_open")
    problem = up.Problem("tank")
    problem.add_fluent(level, default_initial_value=0)
    problem.add_fluent(is_open, default_initial_value=False)
    turn, fill, full = up.InstantaneousAction("Turn"), Process("fill"), Event("full")
    turn.add_effect(is_open, True)
    fill.add_precondition(is_open)
    fill.add_increase_continuous_effect(level, 2)
    full.add_precondition(up.And(is_open, up.GE(level, 10)))
    full.add_effect(is_open, False)
    problem.add_action(turn)
    problem.add_process(fill)
    problem.add_event(full)
    problem.add_goal(up.Equals(level, target))
    return problem


def test_a_plan_is_found_and_judged():
    problem = tank(5)
    with up.OneshotPlanner(name="hyplan") as planner, up.PlanValidator(name="hyplan-validator") as validator:
        assert planner.supports(problem.kind)
        plan = planner.solve(problem).plan
        assert plan.end_time == 2.5 and plan.timed_actions[0][1].action.name == "Turn"
        assert validator.validate(problem, plan).status == Verdict.VALID
        plan.end_time = 2
        assert validator.validate(problem, plan).status == Verdict.INVALID


def test_only_a_proof_is_reported_as_one():
    with up.OneshotPlanner(name="hyplan") as planner:
        assert planner.solve(tank(-1)).status == Status.UNSOLVABLE_PROVEN
        assert planner.solve(tank(11)).status == Status.UNSOLVABLE_INCOMPLETELY
        assert planner.solve(tank(11), timeout=0).status == Status.TIMEOUT


def test_anytime_gives_plans_while_it_runs():
    # With a bound, the first plan would be known for the best, and end the run.
    with up.AnytimePlanner(name="hyplan", params={"flags": ["--without", "flows"]}) as planner:
        first = next(planner.get_solutions(tank(5), timeout=600))
    assert first.status == Status.INTERMEDIATE and first.plan.end_time == 2.5


def test_a_plan_with_no_end_time_runs_to_the_last_timed_effect():
    problem = tank(6)
    problem.add_timed_effect(up.GlobalStartTiming(3), problem.fluent("is_open"), False)
    plan = TimeTriggeredPlan([(Fraction(0), problem.action("Turn")(), None)])
    with up.PlanValidator(name="hyplan-validator") as validator:
        assert validator.validate(problem, plan).status == Verdict.VALID


def drain():
    """Two drains of nearly one length, the first of which empties a tank ever more slowly."""
    problem = up.Problem("drain")
    vat = problem.add_object("vat", up.UserType("tank"))
    level = problem.add_fluent("level", up.RealType(), default_initial_value=8, of=vat.type)(vat)
    for name, duration in (("first", 2), ("second", Fraction("2.125"))):
        done, action = problem.add_fluent(f"{name}_done", default_initial_value=False), up.DurativeAction(name)
        action.set_fixed_duration(duration)
        action.add_effect(up.EndTiming(), done, True)
        problem.add_action(action)
        problem.add_goal(done)
    problem.action("first").add_decrease_continuous_effect(
        up.ClosedTimeInterval(up.StartTiming(), up.EndTiming()), level, level / 2
    )
    problem.add_goal(up.LE(level, 3))
    return problem


def test_a_plan_with_continuous_change_keeps_the_problems_epsilon():
    problem = drain()
    problem.epsilon = "1/3"
    with up.OneshotPlanner(name="hyplan") as planner, up.PlanValidator(name="hyplan-validator") as validator:
        plan = planner.solve(problem, timeout=60).plan
        assert plan.extract_epsilon(problem) >= problem.epsilon
        assert validator.validate(problem, plan).status == Verdict.VALID


def test_the_wheels_program_is_found_with_no_setting(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with up.OneshotPlanner(name="hyplan") as planner:
        assert planner.solve(tank(4)).plan.end_time == 2


def presses():
    """Two uses of one action, which may overlap."""
    problem = up.Problem("presses")
    made = problem.add_fluent("made", up.IntType(), default_initial_value=0)
    press = up.DurativeAction("press")
    press.set_fixed_duration(5)
    press.add_increase_effect(up.EndTiming(), made, 1)
    problem.add_action(press)
    problem.add_goal(up.GE(made, 2))
    problem.add_quality_metric(up.MinimizeMakespan())
    return problem


def test_an_action_overlaps_itself_only_if_the_problem_allows_it():
    problem = presses()
    with up.OneshotPlanner(name="hyplan") as planner, up.PlanValidator(name="hyplan-validator") as validator:
        apart = planner.solve(problem, timeout=60).plan
        assert 10 <= validator.validate(problem, apart).metric_evaluations[problem.quality_metrics[0]] < 10.1
        together = TimeTriggeredPlan([(Fraction(time), problem.action("press")(), Fraction(5)) for time in (0, 1)])
        assert validator.validate(problem, together).status == Verdict.INVALID
        problem.self_overlapping = True
        assert planner.supports(problem.kind)
        assert validator.validate(problem, together).metric_evaluations == {problem.quality_metrics[0]: 6}
        assert planner.solve(problem, timeout=60).plan.end_time < 6


def test_a_fluent_named_total_cost_is_the_users_own_and_metrics_are_evaluated():
    problem = up.Problem("shop")
    spent = problem.add_fluent("total-cost", up.RealType(), default_initial_value=0)
    buy = up.InstantaneousAction("buy")
    buy.add_increase_effect(spent, 1)
    problem.add_action(buy)
    problem.add_goal(up.Equals(spent, 3))
    metrics = [up.MinimizeActionCosts({buy: Fraction("0.1")}), up.MinimizeSequentialPlanLength()]
    metrics.append(up.MaximizeExpressionOnFinalState(up.Times(spent, 2)))
    with up.OneshotPlanner(name="hyplan") as planner, up.PlanValidator(name="hyplan-validator") as validator:
        for metric, value in zip(metrics, [Fraction("0.3"), 3, 6], strict=True):
            problem.clear_quality_metrics()
            problem.add_quality_metric(metric)
            plan = planner.solve(problem, timeout=60).plan
            assert validator.validate(problem, plan).metric_evaluations == {metric: value}
