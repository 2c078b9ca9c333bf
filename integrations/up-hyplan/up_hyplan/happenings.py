"""A timed plan as ground happenings: the starts and ends of its actions, and the problem's timed effects."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from itertools import combinations, groupby
from typing import Any

from unified_planning.model import DurativeAction, Effect, FNode, Problem
from unified_planning.model.walkers import ExpressionQuantifiersRemover
from unified_planning.plans import TimeTriggeredPlan


class Role(Enum):
    TIMED_EFFECT = auto()
    INSTANT = auto()
    START = auto()
    END = auto()


@dataclass(eq=False)
class Happening:
    time: Fraction
    role: Role
    step: int
    """Its place among the plan's actions. Timed effects, which hyplan applies first, have -1."""
    effects: list[Effect]
    duration_bounds: list[FNode]
    reads: set[FNode]

    @property
    def writes(self) -> set[FNode]:
        return {effect.fluent for effect in self.effects}

    def disturbs(self, other: "Happening") -> bool:
        """Whether it writes what the other reads or assigns. Increases and decreases alone add up in any order."""
        assigned = {effect.fluent for effect in other.effects if effect.is_assignment()}
        return bool(self.writes & (other.reads | assigned))

    def interferes_with(self, other: "Happening") -> bool:
        return self.disturbs(other) or other.disturbs(self)


def _fluents(problem: Problem, expressions: Iterable[FNode]) -> set[FNode]:
    remover, extractor = ExpressionQuantifiersRemover(problem.environment), problem.environment.free_vars_extractor
    return {term for one in expressions for term in extractor.get(remover.remove_quantifiers(one, problem))}


@dataclass
class _Grounder:
    problem: Problem
    step: int
    binding: dict[Any, Any]

    def happening(
        self, time: Fraction, role: Role, effects: list[Effect], conditions: list[FNode], bounds: Iterable[FNode] = ()
    ) -> Happening:
        def ground(expressions: Iterable[FNode]) -> list[FNode]:
            return [expression.substitute(self.binding) for expression in expressions]

        applied = []
        for effect in (one for lifted in effects for one in lifted.expand_effect(self.problem)):
            fluent, value, condition = ground([effect.fluent, effect.value, effect.condition])
            applied.append(Effect(fluent, value, condition, effect.kind))
        limits = ground(bounds)
        read = [*ground(conditions), *limits, *(part for one in applied for part in (one.value, one.condition))]
        return Happening(time, role, self.step, applied, limits, _fluents(self.problem, read))

    def ends(self, action: DurativeAction, start: Fraction, end: Fraction) -> Iterator[Happening]:
        for role, time in ((Role.START, start), (Role.END, end)):
            is_start = role is Role.START
            effects = [one for at, some in action.effects.items() if at.is_from_start() == is_start for one in some]
            conditions = []
            for span, some in action.conditions.items():
                at, is_open = (span.lower, span.is_left_open()) if is_start else (span.upper, span.is_right_open())
                conditions += some if at.is_from_start() == is_start and not is_open else []
            bounds = [action.duration.lower, action.duration.upper] if is_start else []
            yield self.happening(time, role, effects, conditions, bounds)


def happenings(problem: Problem, plan: TimeTriggeredPlan) -> list[Happening]:
    """In order of time."""
    found = [
        _Grounder(problem, -1, {}).happening(Fraction(timing.delay), Role.TIMED_EFFECT, effects, [])
        for timing, effects in problem.timed_effects.items()
    ]
    for step, (time, instance, duration) in enumerate(plan.timed_actions):
        action: Any = instance.action
        grounder = _Grounder(problem, step, dict(zip(action.parameters, instance.actual_parameters, strict=True)))
        if isinstance(action, DurativeAction):
            found += grounder.ends(action, time, time + (duration or 0))
        else:
            found.append(grounder.happening(time, Role.INSTANT, action.effects, action.preconditions))
    return sorted(found, key=lambda happening: happening.time)


def order_matters(problem: Problem, plan: TimeTriggeredPlan) -> bool:
    """Whether some instant can differ when taken in order, as hyplan does, and at once, as unified-planning does."""
    watched = _fluents(problem, problem.state_invariants)
    instants = groupby(happenings(problem, plan), key=lambda happening: happening.time)
    pairs = (pair for _, instant in instants for pair in combinations(instant, 2))
    return any(a.interferes_with(b) or (a.writes & watched and b.writes & watched) for a, b in pairs)
