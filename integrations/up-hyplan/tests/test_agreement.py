"""Against unified-planning's own validators, in both directions: our plans pass theirs, and our verdicts are theirs."""

from fractions import Fraction
from itertools import product

import pytest
import unified_planning.shortcuts as up
import up_hyplan
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines import ValidationResultStatus as Verdict
from unified_planning.engines.plan_validator import SequentialPlanValidator, TimeTriggeredPlanValidator
from unified_planning.exceptions import UPUsageError
from unified_planning.plans import SequentialPlan, TimeTriggeredPlan
from up_hyplan import HyplanPlanner, HyplanValidator

up_hyplan.register()
pytestmark = pytest.mark.filterwarnings("ignore:The PDDL printer", "ignore:We cannot establish", "ignore:The Grounder")

START, END = up.StartTiming(), up.EndTiming()
p, q, r = (up.Fluent(name) for name in "pqr")
x, y = up.Fluent("x", up.RealType()), up.Fluent("y", up.RealType())


def task(actions, goal, values=None):
    """`p`, `q` and `r` start false. Other fluents are the keys of `values`, and undefined where that has None."""
    problem = up.Problem("task")
    for fluent, value in {p: False, q: False, r: False, **(values or {})}.items():
        problem.add_fluent(fluent, default_initial_value=value)
    problem.add_actions(actions)
    problem.add_goal(goal)
    return problem


def instant(name, condition, fluent, value=True):
    action = up.InstantaneousAction(name)
    action.add_precondition(condition)
    action.add_effect(fluent, value)
    return action


def durative(name, duration, condition, fluent, when=START):
    action = up.DurativeAction(name)
    action.set_fixed_duration(duration)
    action.add_condition(when, condition)
    action.add_effect(END, fluent, True)
    return action


def timed(problem, *steps):
    """Each step is a time, the name of an action, and perhaps a duration."""
    return TimeTriggeredPlan(
        [(Fraction(time), problem.action(name)(), Fraction(rest[0]) if rest else None) for time, name, *rest in steps]
    )


def theirs(problem, plan):
    validator = SequentialPlanValidator() if isinstance(plan, SequentialPlan) else TimeTriggeredPlanValidator()
    validator.skip_checks = True
    try:
        return validator.validate(problem, plan).status
    except UPUsageError:
        # The plan reads an undefined value.
        return Verdict.INVALID


def ours(problem, plan):
    return HyplanValidator().validate(problem, plan).status


def assert_verdict(problem, plan, verdict):
    assert (ours(problem, plan), theirs(problem, plan)) == (verdict, verdict), plan


def solved(problem, **parameters):
    result = HyplanPlanner(**parameters).solve(problem, timeout=60)
    assert result.plan is not None, result
    assert_verdict(problem, result.plan, Verdict.VALID)
    return result.plan


def chain(duration=2):
    steps = [("a", True, p), ("b", p, q), ("c", q, r)]
    return task([durative(name, duration, condition, fluent) for name, condition, fluent in steps], r)


def test_the_links_of_a_durative_chain_are_kept_apart():
    assert [step[0] for step in solved(chain()).timed_actions] == [0, Fraction("2.01"), Fraction("4.02")]


def test_a_start_cannot_use_an_end_of_the_same_instant():
    problem = chain()
    assert_verdict(problem, timed(problem, (0, "a", 2), (2, "b", 2), (5, "c", 2)), Verdict.INVALID)
    assert_verdict(problem, timed(problem, (0, "a", 2), ("2.000001", "b", 2), (5, "c", 2)), Verdict.VALID)


def test_the_happenings_of_an_instant_all_read_the_state_before_it():
    problem = task([instant("a", ~q, p), instant("b", ~p, q)], p & q)
    assert_verdict(problem, timed(problem, (1, "a"), (1, "b")), Verdict.VALID)


def test_two_actions_cannot_assign_one_fluent_at_once():
    problem = task([instant("a", True, p), instant("b", True, p)], p)
    assert_verdict(problem, timed(problem, (1, "a"), (1, "b")), Verdict.INVALID)


def test_an_open_condition_holds_from_the_start():
    """The time-triggered validator overlooks this, as the start has no effect."""
    problem = task([durative("a", 2, q, p, up.OpenTimeInterval(START, END))], p)
    assert ours(problem, timed(problem, (0, "a", 2))) == Verdict.INVALID


def test_durations_are_exact():
    problem = chain(Fraction(1, 3))
    assert {step[2] for step in solved(problem).timed_actions} == {Fraction(1, 3)}
    assert_verdict(problem, timed(problem, (0, "a", "0.333"), (1, "b", "1/3"), (2, "c", "1/3")), Verdict.INVALID)


def test_comparisons_have_no_slack():
    problem = task([instant("a", x >= 1, p)], p, {x: Fraction("0.999999")})
    assert_verdict(problem, SequentialPlan([problem.action("a")()]), Verdict.INVALID)


def test_constants_keep_all_their_digits():
    solved(task([instant("a", up.Equals(x * 3, 10**7), p)], p, {x: Fraction(10**7, 3)}))


def test_a_chain_fits_a_tight_window():
    problem = chain()
    problem.add_timed_effect(up.GlobalStartTiming(Fraction("6.001")), late := up.Fluent("late"), True)
    problem.add_fluent(late, default_initial_value=False)
    problem.action("c").add_condition(END, ~late)
    solved(problem)


def test_a_plan_that_fits_only_without_gaps_gives_way_to_another():
    problem = chain()
    problem.add_fluent(late := up.Fluent("late"), default_initial_value=False)
    problem.add_timed_effect(up.GlobalStartTiming(4), late, True)
    problem.action("c").add_condition(START, ~late)
    problem.add_action(durative("slow", 50, True, r))
    assert "slow" in [step[1].action.name for step in solved(problem).timed_actions]


def undone():
    problem = task([durative("a", 2, True, p)], p)
    problem.add_timed_effect(up.GlobalStartTiming(10), p, False)
    return problem


def test_a_later_timed_effect_undoes_the_goal():
    problem = undone()
    assert_verdict(problem, timed(problem, (0, "a", 2)), Verdict.INVALID)


def test_a_plan_outlasts_a_timed_effect_that_undoes_its_goal():
    assert solved(undone()).end_time > 10


def test_a_later_timed_effect_achieves_the_goal():
    problem = task([durative("a", 2, True, p)], p & q)
    problem.add_timed_effect(up.GlobalStartTiming(10), q, True)
    assert_verdict(problem, timed(problem, (0, "a", 2)), Verdict.VALID)
    solved(problem)


def test_an_action_cannot_use_a_timed_effect_of_the_same_instant():
    problem = task([instant("a", q, p)], p)
    problem.add_timed_effect(up.GlobalStartTiming(10), q, True)
    assert_verdict(problem, timed(problem, (10, "a")), Verdict.INVALID)
    solved(problem)


def test_a_timed_effect_may_be_conditional_or_an_increase():
    problem = task([instant("a", True, p)], q & up.Equals(x, 3), {x: 1})
    problem.add_timed_effect(up.GlobalStartTiming(5), q, True, p)
    problem.add_increase_effect(up.GlobalStartTiming(5), x, 2)
    assert_verdict(problem, timed(problem, (6, "a")), Verdict.INVALID)
    solved(problem)


def test_a_timed_effect_may_assign_a_number():
    problem = task([instant("a", x > 1, p)], p, {x: 0})
    problem.add_timed_effect(up.GlobalStartTiming(5), x, 2)
    solved(problem)


def test_no_proof_overlooks_a_plan_that_starts_with_a_timed_effect():
    problem = task([instant("a", ~q, p)], p)
    problem.add_timed_effect(up.GlobalStartTiming(0), q, True)
    assert_verdict(problem, timed(problem, (0, "a")), Verdict.VALID)
    assert HyplanPlanner().solve(problem, timeout=60).status != Status.UNSOLVABLE_PROVEN


@pytest.mark.parametrize("condition", [~(x > 1), up.Or(x > 1, ~q)])
def test_an_undefined_value_is_assigned_before_it_is_read(condition):
    problem = task([instant("read", condition, p), instant("set", True, x, 0)], p, {x: None})
    problem.add_action(instant("other", True, q))
    assert_verdict(problem, SequentialPlan([problem.action("read")()]), Verdict.INVALID)
    assert [step.action.name for step in solved(problem).actions] == ["set", "read"]


def test_a_goal_cannot_read_an_undefined_value():
    problem = task([instant("set", True, x, 0)], ~(x > 1), {x: None})
    assert_verdict(problem, SequentialPlan([]), Verdict.INVALID)
    solved(problem)


def test_an_undefined_counter_does_not_start_at_zero():
    count = up.InstantaneousAction("count")
    count.add_increase_effect(x, 1)
    problem = task([count], x >= 1, {x: None})
    assert_verdict(problem, SequentialPlan([count()]), Verdict.INVALID)
    assert HyplanPlanner().solve(problem, timeout=60).plan is None


def test_a_timed_plan_assigns_an_undefined_value_before_it_reads_it():
    """The time-triggered validator cannot be asked: it raises on the assignment."""
    problem = task([durative("read", 2, ~(x > 1), p), instant("set", True, x, 0)], p, {x: None})
    assert ours(problem, timed(problem, (0, "read", 2), (1, "set"))) == Verdict.INVALID
    plan = HyplanPlanner().solve(problem, timeout=60).plan
    assert [step[1].action.name for step in plan.timed_actions] == ["set", "read"]
    assert ours(problem, plan) == Verdict.VALID


def test_an_action_that_can_never_apply_is_invalid():
    problem = task([instant("a", up.And(p, False), p)], p)
    assert_verdict(problem, SequentialPlan([problem.action("a")()]), Verdict.INVALID)


def test_a_cost_may_name_an_object():
    hall = up.Object("hall", up.UserType("place"))
    toll, action = up.Fluent("toll", up.RealType(), at=hall.type), instant("a", True, p)
    problem = task([action], p, {toll: 1})
    problem.add_object(hall)
    problem.add_quality_metric(up.MinimizeActionCosts({action: toll(hall)}))
    solved(problem)


def test_a_goal_may_be_a_constant():
    for goal, verdict in ((up.LT(1, 2), Verdict.VALID), (up.LT(2, 1), Verdict.INVALID)):
        assert_verdict(task([instant("a", True, p)], goal), SequentialPlan([]), verdict)


@pytest.mark.parametrize("epsilon", ["1/1000", "1/3", "2"])
def test_a_plan_keeps_the_problems_epsilon(epsilon):
    problem = chain()
    problem.epsilon = epsilon
    assert solved(problem).extract_epsilon(problem) == problem.epsilon


def test_epsilon_also_parts_happenings_that_do_not_interfere():
    problem = task([durative("a", 5, True, p), durative("b", Fraction("5.25"), True, q)], p & q)
    problem.epsilon = 1
    assert solved(problem).extract_epsilon(problem) >= 1


def test_a_verdict_keeps_the_problems_epsilon():
    problem = chain()
    problem.epsilon = "1/2"
    assert ours(problem, timed(problem, (0, "a", 2), ("2.5", "b", 2), (5, "c", 2))) == Verdict.VALID
    assert ours(problem, timed(problem, (0, "a", 2), ("2.4", "b", 2), (5, "c", 2))) == Verdict.INVALID


@pytest.mark.parametrize(("flag", "least"), [("0.25", "1/2"), ("1", "1")])
def test_the_greater_of_the_flag_and_the_problems_epsilon_counts(flag, least):
    problem = chain()
    problem.epsilon = "1/2"
    plan = solved(problem, flags=["--epsilon", flag])
    assert plan.extract_epsilon(problem) >= Fraction(least)
    assert HyplanValidator(flags=["--epsilon", flag]).validate(problem, plan).status == Verdict.VALID


def test_every_anytime_plan_is_valid():
    problem = chain()
    plans = [result.plan for result in HyplanPlanner().get_solutions(problem, timeout=1)]
    assert {theirs(problem, plan) for plan in plans} == {Verdict.VALID}


def rooms():
    place = up.UserType("place")
    room = up.UserType("room", place)
    hall, den = up.Object("hall", place), up.Object("den", room)
    lit, seen = up.Fluent("lit", place=place), up.Fluent("seen", place=place)
    one, other = up.Variable("one", place), up.Variable("other", room)
    light, look = up.InstantaneousAction("light", at=place), up.InstantaneousAction("look")
    light.add_precondition(up.Or(up.Equals(light.at, den), ~lit(light.at) & lit(den)))
    light.add_effect(lit(light.at), True)
    look.add_precondition(up.Exists(lit(other), other))
    look.add_effect(seen(one), True, lit(one), forall=[one])
    problem = task([light, look], up.Forall(seen(one), one), {lit: False, seen: False})
    problem.add_objects([hall, den])
    return problem


def counters(metric=None):
    count, rate = up.Fluent("count", up.IntType()), up.Fluent("rate", up.RealType())
    more, less = up.InstantaneousAction("more"), up.InstantaneousAction("less")
    more.add_increase_effect(count, 1)
    more.add_effect(x, x * x + rate)
    less.add_decrease_effect(x, Fraction(1, 2))
    problem = task([more, less], up.Equals(count, 1) & (x <= 2), {count: 0, x: 1, rate: Fraction(3, 2)})
    if metric:
        problem.add_quality_metric(metric(more, less, rate))
    return problem


def bounded():
    add = up.InstantaneousAction("add")
    add.add_increase_effect(x, 1)
    problem = task([add, instant("lift", True, y, 5)], x >= 2, {x: 0, y: 1})
    problem.add_state_invariant(x <= y)
    problem.add_state_invariant(y <= 5)
    return problem


def spans():
    """A mend needs a match throughout, and lasts as long as the match has made it."""
    match = durative("match", 3, ~p, r)
    match.add_effect(START, p, True)
    match.add_effect(END, p, False)
    match.add_increase_effect(START, x, 1)
    mend = durative("mend", 1, p, q, up.ClosedTimeInterval(START, END))
    mend.set_left_open_duration_interval(x, x + 1)
    problem = task([match, mend], q, {x: Fraction(1, 2)})
    problem.add_quality_metric(up.MinimizeMakespan())
    return problem


def window():
    problem = task([durative("a", y, q, p, up.ClosedTimeInterval(START, END))], p, {y: 2})
    problem.add_timed_effect(up.GlobalStartTiming(Fraction(1, 3)), q, True)
    problem.add_timed_effect(up.GlobalStartTiming(4), q, False)
    return problem


SAMPLES = {
    "rooms": rooms(),
    "counters": counters(),
    "length": counters(lambda *_: up.MinimizeSequentialPlanLength()),
    "final": counters(lambda *_: up.MaximizeExpressionOnFinalState(x)),
    "costs": counters(lambda more, less, rate: up.MinimizeActionCosts({more: 2, less: rate})),
    "varying": counters(lambda more, less, _: up.MinimizeActionCosts({more: 2, less: x})),
    "bounded": bounded(),
    "undefined": task([instant("read", ~(x > 1), p), instant("set", True, x, 0)], p, {x: None}),
    "spans": spans(),
    "window": window(),
}
SAMPLES["self-overlapping"] = task([durative("a", 2, up.Not(p), p)], p)
SAMPLES["self-overlapping"].self_overlapping = True


def short_plans(problem):
    steps = [
        action(*objects)
        for action in problem.actions
        for objects in product(*(problem.objects(one.type) for one in action.parameters))
    ]
    if not problem.kind.has_continuous_time():
        return [SequentialPlan(list(some)) for length in range(4) for some in product(steps, repeat=length)]
    first = [(Fraction(0), step, Fraction(3)) for step in steps[:-1]]
    grid = product(["0", "1/3", "1", "2", "3"], ["3/2", "2", "3"])
    return [TimeTriggeredPlan([*first, (Fraction(time), steps[-1], Fraction(duration))]) for time, duration in grid]


@pytest.mark.parametrize("name", SAMPLES)
def test_our_plan_passes_their_validator(name):
    solved(SAMPLES[name])


@pytest.mark.parametrize("name", SAMPLES)
def test_our_verdicts_are_theirs(name):
    problem = SAMPLES[name]
    verdicts = [(ours(problem, plan), theirs(problem, plan)) for plan in short_plans(problem)]
    assert set(verdicts) == {(Verdict.VALID, Verdict.VALID), (Verdict.INVALID, Verdict.INVALID)}


def test_the_samples_have_every_declared_feature_that_their_validators_know():
    known = TimeTriggeredPlanValidator.supported_kind().features | {"UNDEFINED_INITIAL_NUMERIC"}
    sampled = set().union(*(problem.kind.features for problem in SAMPLES.values()))
    # unified-planning counts the static `rate` that `counters` assigns among the other fluents.
    sampled.add("STATIC_FLUENTS_IN_NUMERIC_ASSIGNMENTS")
    assert HyplanPlanner.supported_kind().features & known <= sampled
