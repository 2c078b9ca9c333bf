"""Verdicts. hyplan judges each plan, in floating point and with the happenings of an instant in order.

unified-planning is exact, and takes an instant at once. So where its validators cover the problem, they confirm a
valid plan, and decide one in which that order matters.
"""

import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from unified_planning.engines import LogLevel, LogMessage, ValidationResult
from unified_planning.engines import ValidationResultStatus as Verdict
from unified_planning.engines.plan_validator import SequentialPlanValidator, TimeTriggeredPlanValidator
from unified_planning.exceptions import UPException, UPUsageError
from unified_planning.model import Problem, ProblemKind
from unified_planning.plans import Plan, TimeTriggeredPlan

from .files import Files
from .happenings import order_matters
from .rewrite import guarded

NAME = "hyplan-validator"
VERDICTS = {0: Verdict.VALID, 1: Verdict.INVALID}
# What unified-planning raises on an undefined value. It guards division by a real zero with an assertion.
UNDEFINED = (UPException, ZeroDivisionError, AssertionError)


def covers(validator: Any, kind: ProblemKind) -> bool:
    """Whether one of unified-planning's validators can judge this kind, given that undefined values are guarded."""
    return bool(kind.features - {"UNDEFINED_INITIAL_NUMERIC"} <= validator.supported_kind().features)


def flag_epsilon(flags: Sequence[str]) -> Fraction | None:
    """The last `--epsilon` among a user's flags. One that is no number is left for hyplan to refuse."""
    words = [part for flag in flags for part in flag.split("=", 1)]
    values = [value for name, value in pairwise(words) if name == "--epsilon"]
    try:
        return Fraction(values[-1]) if values else None
    except ValueError:
        return None


def with_epsilon(flags: Sequence[str], epsilon: Fraction | None) -> list[str]:
    """The flags, with an `--epsilon` that is at least this."""
    if not epsilon or (flag_epsilon(flags) or 0) >= epsilon:
        return list(flags)
    pairs = pairwise(["", *flags])
    others = [flag for before, flag in pairs if "--epsilon" not in (before, flag.partition("=")[0])]
    return [*others, f"--epsilon={float(epsilon)}"]


def _result(verdict: Verdict, message: str) -> ValidationResult:
    return ValidationResult(verdict, NAME, [LogMessage(LogLevel.INFO, message)])


def _by_hyplan(problem: Problem, plan: Plan, executable: str, flags: Sequence[str]) -> ValidationResult:
    with tempfile.TemporaryDirectory() as folder:
        files = Files(problem, folder)
        try:
            files.write(plan)
        except UPException as error:
            return _result(Verdict.INVALID, f"a step is not in the problem, or can never apply: {error}")
        command = [executable, "validate", *files.task, str(files.plan), *flags]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    return _result(VERDICTS.get(run.returncode, Verdict.UNKNOWN), run.stdout + run.stderr)


def _by_unified_planning(validator: Any, original: Problem, plan: Plan) -> ValidationResult:
    def run(problem: Problem) -> ValidationResult:
        problem.clear_quality_metrics()
        with validator(environment=problem.environment) as engine, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            engine.skip_checks = True
            result: ValidationResult = engine.validate(problem, problem.normalize_plan(plan))
        said = [f"unified-planning finds the plan {result.status.name.lower()}"]
        said += [str(one) for one in (result.reason, result.inapplicable_action) if one is not None]
        return _result(result.status, ": ".join(said + [log.message for log in result.log_messages or []]))

    try:
        try:
            return run(original.clone())
        except UPUsageError:
            # The time-triggered validator raises even where an undefined fluent is only assigned.
            return run(guarded(original))
    except UNDEFINED as error:
        return _result(Verdict.INVALID, f"unified-planning cannot run the plan: {error!r}")


def forbidden_overlap(problem: Problem, plan: Plan) -> str | None:
    """A step that starts while the same action runs with the same arguments, unless the problem allows that."""
    if problem.self_overlapping or not isinstance(plan, TimeTriggeredPlan):
        return None
    busy_until: dict[str, Fraction] = {}
    for time, instance, duration in sorted(plan.timed_actions, key=lambda step: (step[0], step[2] or 0)):
        if time < busy_until.get(str(instance), 0):
            return f"{instance} starts at {time} while it is running, and the problem is not self_overlapping"
        busy_until[str(instance)] = time + (duration or 0)
    return None


def judge(problem: Problem, plan: Plan, executable: str, flags: Sequence[str]) -> ValidationResult:
    if overlap := forbidden_overlap(problem, plan):
        return _result(Verdict.INVALID, overlap)
    is_timed = isinstance(plan, TimeTriggeredPlan)
    flags = with_epsilon(flags, problem.epsilon if is_timed else None)
    own = _by_hyplan(problem, plan, executable, flags)
    validator = TimeTriggeredPlanValidator if is_timed else SequentialPlanValidator
    if own.status == Verdict.UNKNOWN or not covers(validator, problem.kind):
        return own
    if own.status == Verdict.INVALID and (flag_epsilon(flags) or not _may_hold_at_once(problem, plan)):
        return own
    exact = _by_unified_planning(validator, problem, plan)
    return own if exact.status == own.status else exact


def _may_hold_at_once(problem: Problem, plan: Plan) -> bool:
    if not isinstance(plan, TimeTriggeredPlan):
        return False
    return all(step[1].action in problem.actions for step in plan.timed_actions) and order_matters(problem, plan)
