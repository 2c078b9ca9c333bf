"""Exact times for a plan without continuous change: a simple temporal network over hyplan's order of happenings."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from unified_planning.model import Problem, UPState
from unified_planning.model.delta_stn import DeltaSimpleTemporalNetwork
from unified_planning.model.walkers import StateEvaluator
from unified_planning.plans import TimeTriggeredPlan

from .files import TimedPlan
from .happenings import Happening, Role, happenings

# Printed times that differ by no more than this share of their size are one instant.
PRINTING_ERROR = Fraction(1, 10**11)
# A duration keeps clear of an open bound by the gap, or by this share of its range if that is less.
OPEN_SHARE = Fraction(1, 100)


def _instants(ordered: list[Happening]) -> Iterator[list[Happening]]:
    """hyplan's instants in its own order, each cut before a happening that interferes with an earlier one."""
    stamps: list[list[Happening]] = []
    for happening in ordered:
        if not stamps or happening.time - stamps[-1][0].time > PRINTING_ERROR * max(Fraction(1), happening.time):
            stamps.append([])
        stamps[-1].append(happening)
    for stamp in stamps:
        instant: list[Happening] = []
        for happening in sorted(stamp, key=lambda one: (one.step, one.role is Role.END)):
            if any(map(happening.interferes_with, instant)):
                yield instant
                instant = []
            instant.append(happening)
        yield instant


def _duration_bounds(problem: Problem, instants: list[list[Happening]]) -> dict[int, list[Fraction]]:
    """The least and greatest duration of each durative step, in the state in which it starts."""
    evaluator, expressions = StateEvaluator(problem), problem.environment.expression_manager
    state, bounds = UPState(problem.explicit_initial_values, problem), {}
    for happening in (one for instant in instants for one in instant):
        if happening.role is Role.START:
            values = [evaluator.evaluate(bound, state) for bound in happening.duration_bounds]
            bounds[happening.step] = [Fraction(value.constant_value()) for value in values]
        updates: dict[Any, Any] = {}
        for effect in happening.effects:
            value, before = effect.value, updates.get(effect.fluent, effect.fluent)
            if not effect.is_assignment():
                value = (expressions.Plus if effect.is_increase() else expressions.Minus)(before, value)
            # An add prevails over a delete.
            if not before.is_true() and evaluator.evaluate(effect.condition, state).is_true():
                updates[effect.fluent] = evaluator.evaluate(value, state)
        state = state.make_child(updates)
    return bounds


def rescheduled(problem: Problem, plan: TimeTriggeredPlan, gap: Fraction) -> TimedPlan | None:
    """The earliest schedule whose durations are exact and whose instants are `gap` apart, if there is one."""
    instants = list(_instants(happenings(problem, plan)))
    place = {(one.step, one.role): index for index, instant in enumerate(instants) for one in instant}
    network: DeltaSimpleTemporalNetwork[Fraction] = DeltaSimpleTemporalNetwork()
    origin = -1
    for index, instant in enumerate(instants):
        is_at_origin = index == 0 and instant[0].time == 0
        if is_at_origin:
            network.insert_interval(origin, index, left_bound=Fraction(0), right_bound=Fraction(0))
        else:
            network.insert_interval(index - 1, index, left_bound=gap)
        for fixed in (one for one in instant if one.role is Role.TIMED_EFFECT):
            network.insert_interval(origin, index, left_bound=fixed.time, right_bound=fixed.time)
    for step, (low, high) in _duration_bounds(problem, instants).items():
        action: Any = plan.timed_actions[step][1].action
        margin = min(gap, (high - low) * OPEN_SHARE)
        low += margin * action.duration.is_left_open()
        high -= margin * action.duration.is_right_open()
        network.insert_interval(place[step, Role.START], place[step, Role.END], left_bound=low, right_bound=high)
    if not network.check_stn():
        return None

    times = [Fraction(network.get_stn_model(index)) for index in range(len(instants))]
    steps = []
    for step, (_, instance, duration) in enumerate(plan.timed_actions):
        start = times[place[step, Role.INSTANT if duration is None else Role.START]]
        steps.append((start, instance, None if duration is None else times[place[step, Role.END]] - start))
    exact = TimedPlan(steps, problem.environment)
    exact.end_time = max(times, default=Fraction(0))
    return exact
