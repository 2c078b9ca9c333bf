"""The values of a problem's metrics on a valid plan."""

import json
import subprocess
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from unified_planning.model import PlanQualityMetric, Problem
from unified_planning.plans import Plan, SequentialPlan, TimeTriggeredPlan

from .files import Files

# A cost is summed in floating point, so its last digits are noise.
DIGITS = 14


def _by_hyplan(original: Problem, metric: Any, plan: Plan, executable: str, flags: Sequence[str]) -> Fraction | None:
    problem: Problem = original.clone()
    own = problem.quality_metrics[original.quality_metrics.index(metric)]
    problem.clear_quality_metrics()
    problem.add_quality_metric(own)
    with tempfile.TemporaryDirectory() as folder:
        files = Files(original, folder, problem)
        files.write(plan)
        command = [executable, "validate", *files.task, str(files.plan), "--json", *flags]
        output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    cost = json.loads(output or "{}").get("cost")
    return None if cost is None else Fraction(f"{cost:.{DIGITS}g}")


def _value(problem: Problem, metric: Any, plan: Plan, executable: str, flags: Sequence[str]) -> Fraction | None:
    if metric.is_minimize_sequential_plan_length() and isinstance(plan, SequentialPlan):
        return Fraction(len(plan.actions))
    if metric.is_minimize_makespan() and isinstance(plan, TimeTriggeredPlan):
        ends = [time + (duration or 0) for time, _, duration in plan.timed_actions]
        timed = [timing.delay for timing in problem.timed_effects]
        return Fraction(max([getattr(plan, "end_time", 0), *ends, *timed]))
    return _by_hyplan(problem, metric, plan, executable, flags)


def evaluations(
    problem: Problem, plan: Plan, executable: str, flags: Sequence[str]
) -> dict[PlanQualityMetric, int | Fraction]:
    """A metric whose value is undefined is left out."""
    values = {metric: _value(problem, metric, plan, executable, flags) for metric in problem.quality_metrics}
    return {key: int(one) if one.denominator == 1 else one for key, one in values.items() if one is not None}
