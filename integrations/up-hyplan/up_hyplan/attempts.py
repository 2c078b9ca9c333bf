"""From hyplan's plans to unified-planning's. The problem is tried as it is, and then under ever stricter rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from unified_planning.engines import ValidationResultStatus as Verdict
from unified_planning.engines.plan_validator import TimeTriggeredPlanValidator
from unified_planning.model import Problem
from unified_planning.plans import Plan, TimeTriggeredPlan

from .files import is_timed
from .happenings import order_matters
from .judge import UNDEFINED, covers, flag_epsilon, forbidden_overlap, judge, with_epsilon
from .rewrite import guarded, serialised, without_self_overlap
from .schedule import rescheduled

# The gaps that a schedule tries when the user sets none: the customary one, and then two for tight windows.
GAPS = (Fraction(1, 100), Fraction(1, 10**4), Fraction(1, 10**6))
# The gap that search keeps when the user sets none, and no schedule fits its first plan.
SEARCH_GAP = Fraction(1, 1000)
# hyplan's gaps can fall short by rounding, and `problem.epsilon` is exact.
WIDENING = Fraction(1001, 1000)


@dataclass
class Attempt:
    problem: Problem
    flags: list[str]
    can_prove: bool
    """Whether it loses no plan of the user's problem, so that a proof holds for that too."""


class Attempts:
    def __init__(self, problem: Problem, executable: str, flags: Sequence[str]) -> None:
        self.problem = problem
        self.executable = executable
        self.flags = flags
        self.kind = problem.kind
        self.is_discrete = covers(TimeTriggeredPlanValidator, self.kind)
        self.epsilon = problem.epsilon if is_timed(self.kind) else None
        self.has_overlapped = False

    def __iter__(self) -> Iterator[Attempt]:
        """Once a plan has had an action overlap itself, each attempt is made with that ruled out."""
        for attempt in self._by_strictness():
            if not self.has_overlapped:
                yield attempt
            if self.has_overlapped:
                yield Attempt(without_self_overlap(attempt.problem), attempt.flags, can_prove=False)

    def _by_strictness(self) -> Iterator[Attempt]:
        problem, flags = self.problem, self.flags
        if self.is_discrete:
            # At time 0, unified-planning lets an action read what a timed effect overwrites, and hyplan does not.
            can_prove = all(timing.delay > 0 for timing in problem.timed_effects)
            yield Attempt(problem, with_epsilon(flags, self.epsilon), can_prove)
            if is_timed(self.kind) or self.kind.has_undefined_initial_numeric():
                problem = guarded(problem)
                gap = (self.epsilon or SEARCH_GAP) if is_timed(self.kind) else None
                yield Attempt(problem, with_epsilon(flags, gap), can_prove=False)
        else:
            yield Attempt(problem, with_epsilon(flags, self.epsilon), can_prove=True)
        if self.epsilon:
            yield Attempt(serialised(problem), with_epsilon(flags, self.epsilon * WIDENING), can_prove=False)

    def _candidates(self, plan: Plan) -> Iterator[Plan]:
        if not self.is_discrete or not isinstance(plan, TimeTriggeredPlan):
            yield plan
            return
        least = max(self.epsilon or Fraction(0), flag_epsilon(self.flags) or Fraction(0))
        # A gap such as 1/3 has been rounded up in print.
        needs_times = Fraction(str(float(least))) != least or order_matters(self.problem, plan)
        if not needs_times:
            yield plan
        for gap in [least] if least else GAPS:
            try:
                exact = rescheduled(self.problem, plan, gap)
            except UNDEFINED:
                return
            if exact is not None:
                yield exact
        if needs_times:
            yield plan

    def _holds(self, plan: Plan) -> bool:
        if forbidden_overlap(self.problem, plan):
            self.has_overlapped = True
            return False
        if self.epsilon and isinstance(plan, TimeTriggeredPlan):
            closest = plan.extract_epsilon(self.problem)
            if closest is not None and closest < self.epsilon:
                return False
        return not self.is_discrete or judge(self.problem, plan, self.executable, ()).status == Verdict.VALID

    def accepted(self, plan: Plan) -> Plan | None:
        """The plan, on exact times if it needs them, if it then holds under unified-planning's rules."""
        return next(filter(self._holds, self._candidates(plan)), None)
