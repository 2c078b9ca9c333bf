"""Copies of a problem in which PDDL says what unified-planning means. Actions keep their names and parameters."""

from collections.abc import Iterable
from typing import Any

from unified_planning.model import (
    DurativeAction,
    Effect,
    EndTiming,
    Event,
    Fluent,
    FNode,
    GlobalStartTiming,
    InstantaneousAction,
    Problem,
    StartTiming,
)
from unified_planning.model.fluent import get_all_fluent_exp


def has_own_dynamics(problem: Problem) -> bool:
    """Whether the state can change by itself, so that a plan has to say when it ends."""
    return bool(problem.processes or problem.events)


def _fresh_name(problem: Problem, name: str) -> str:
    taken = {transition.name for transition in (*problem.processes, *problem.events)}
    while problem.has_name(name) or name in taken:
        name += "_"
    return name


def _new_fact(problem: Problem, name: str, signature: Iterable[Any] = ()) -> Fluent:
    fact = Fluent(_fresh_name(problem, name), None, list(signature), problem.environment)
    problem.add_fluent(fact, default_initial_value=False)
    return fact


def _is_literal(effect: Effect) -> bool:
    return effect.value.is_bool_constant() and not (effect.is_conditional() or effect.is_forall())


def _event_for(problem: Problem, effects: list[Effect], due: Fluent) -> Event:
    event = Event(_fresh_name(problem, "timed_effects"), _env=problem.environment)
    event.add_precondition(due)
    event.add_effect(due, False)
    for effect in effects:
        add = event.add_increase_effect if effect.is_increase() else event.add_decrease_effect
        add = event.add_effect if effect.is_assignment() else add
        add(effect.fluent, effect.value, effect.condition, effect.forall)
    return event


def for_pddl(original: Problem) -> Problem:
    """Timed effects are literals, the goal is read after the last of them, and no goal is a constant."""
    problem: Problem = original.clone()
    problem.clear_goals()
    for goal in original.goals:
        simplified = goal.simplify()
        problem.add_goal(_new_fact(problem, "never") if simplified.is_false() else simplified)
    for timing, effects in original.timed_effects.items():
        if not all(map(_is_literal, effects)):
            due = _new_fact(problem, "due")
            problem.add_event(_event_for(problem, effects, due))
            problem.timed_effects[timing].clear()
            problem.add_timed_effect(timing, due, True)
    if original.timed_effects and not has_own_dynamics(original):
        over = _new_fact(problem, "timed_effects_over")
        problem.add_timed_effect(max(original.timed_effects, key=lambda timing: timing.delay), over, True)
        problem.add_goal(over)
    return problem


def without_self_overlap(original: Problem) -> Problem:
    """No durative action can start while it runs with the same arguments."""
    problem: Problem = original.clone()
    for action in (one for one in problem.actions if isinstance(one, DurativeAction)):
        runs = _new_fact(problem, f"{action.name}_runs", action.parameters)(*action.parameters)
        action.add_condition(StartTiming(), problem.environment.expression_manager.Not(runs))
        action.add_effect(StartTiming(), runs, True)
        action.add_effect(EndTiming(), runs, False)
    return problem


def serialised(original: Problem) -> Problem:
    """All happenings, and time 0, touch one fact. They then interfere, and `--epsilon` keeps them all apart."""
    problem: Problem = original.clone()
    types = problem.environment.type_manager
    busy, turn = (
        _new_fact(problem, "busy"),
        Fluent(_fresh_name(problem, "turn"), types.RealType(), [], problem.environment),
    )
    problem.add_fluent(turn, default_initial_value=0)
    for timing in dict.fromkeys([GlobalStartTiming(0), *original.timed_effects]):
        problem.add_timed_effect(timing, busy, False)
    # Two that add a fact do not interfere with each other, but two that assign a number do.
    for action in problem.actions:
        for effect in [(busy, True), (turn, 1)]:
            if isinstance(action, DurativeAction):
                action.add_effect(StartTiming(), *effect)
                action.add_effect(EndTiming(), *effect)
            elif isinstance(action, InstantaneousAction):
                action.add_effect(*effect)
    return problem


class _Definedness:
    """Gives each fluent that lacks an initial value a fact, which holds where it has a value."""

    def __init__(self, problem: Problem) -> None:
        self.expressions = problem.environment.expression_manager
        self.facts: dict[Fluent, Fluent] = {}
        self.undefined: list[FNode] = []
        for fluent in [one for one in problem.fluents if one not in problem.fluents_defaults]:
            terms = list(get_all_fluent_exp(problem, fluent))
            missing = [term for term in terms if term not in problem.explicit_initial_values]
            if missing:
                self.undefined += missing
                self.facts[fluent] = _new_fact(problem, f"has_{fluent.name}", fluent.signature)
                for term in terms:
                    problem.set_initial_value(self.of(term), term in problem.explicit_initial_values)

    def _for_all(self, variables: Iterable[Any], condition: FNode) -> FNode:
        variables = list(variables)
        return self.expressions.Forall(condition, *variables) if variables else condition

    def of(self, *expressions: FNode) -> FNode:
        """The condition that these expressions read no undefined value."""
        parts = []
        for expression in expressions:
            if expression.is_fluent_exp() and expression.fluent() in self.facts:
                parts.append(self.facts[expression.fluent()](*expression.args))
            variables = expression.variables() if expression.is_forall() or expression.is_exists() else ()
            parts.append(self._for_all(variables, self.of(*expression.args)))
        return self.expressions.And(parts).simplify()

    def of_effect(self, effect: Effect) -> FNode:
        operands = [effect.value] if effect.is_assignment() else [effect.value, effect.fluent]
        if_applied = self.expressions.Implies(effect.condition, self.of(*operands))
        return self._for_all(effect.forall, self.expressions.And(self.of(effect.condition), if_applied)).simplify()

    def marks(self, effects: list[Effect]) -> list[tuple[Any, ...]]:
        """The arguments of `add_effect` that record the values that these effects give."""
        defining = [one for one in effects if one.is_assignment() and one.fluent.fluent() in self.facts]
        return [(self.of(one.fluent), True, one.condition, one.forall) for one in defining]

    def guard(self, action: Any) -> None:
        if not isinstance(action, DurativeAction):
            action.add_precondition(self.of(*action.preconditions))
            for effect in action.effects:
                action.add_precondition(self.of_effect(effect))
            for mark in self.marks(action.effects):
                action.add_effect(*mark)
            return
        for interval, conditions in list(action.conditions.items()):
            action.add_condition(interval, self.of(*conditions))
        action.add_condition(StartTiming(), self.of(action.duration.lower, action.duration.upper))
        for timing, effects in list(action.effects.items()):
            for effect in effects:
                action.add_condition(timing, self.of_effect(effect))
            for mark in self.marks(effects):
                action.add_effect(timing, *mark)


def guarded(original: Problem) -> Problem:
    """No value is undefined, and nothing may read one that was until it is assigned.

    hyplan alone takes a comparison with an undefined side for false, and so its negation for true.
    """
    problem: Problem = original.clone()
    defined = _Definedness(problem)
    for term in defined.undefined:
        problem.set_initial_value(term, False if term.type.is_bool_type() else 0)
    for action in problem.actions:
        defined.guard(action)
    for timing, effects in original.timed_effects.items():
        for mark in defined.marks(effects):
            problem.add_timed_effect(timing, *mark)
    problem.add_goal(defined.of(*original.goals))
    if not (always := defined.of(*original.state_invariants)).is_true():
        problem.add_state_invariant(always)
    return problem
