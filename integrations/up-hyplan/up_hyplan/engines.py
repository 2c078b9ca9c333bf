"""The engines. Each runs the `hyplan` program: the one given as `executable`, or else the wheel's, or that on the PATH."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import IO, Any

from unified_planning.engines import (
    AnytimeGuarantee,
    Engine,
    LogLevel,
    LogMessage,
    OptimalityGuarantee,
    PlanGenerationResult,
    ValidationResult,
    ValidationResultStatus,
)
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines.mixins import AnytimePlannerMixin, OneshotPlannerMixin, PlanValidatorMixin
from unified_planning.model import ProblemKind
from unified_planning.model.problem_kind_versioning import LATEST_PROBLEM_KIND_VERSION
from unified_planning.plans import Plan, PlanKind

from .attempts import Attempt, Attempts
from .files import Files
from .judge import NAME, judge
from .metrics import evaluations

FEATURES = """
    ACTION_BASED FLAT_TYPING HIERARCHICAL_TYPING SIMPLE_NUMERIC_PLANNING GENERAL_NUMERIC_PLANNING INT_FLUENTS
    REAL_FLUENTS NEGATIVE_CONDITIONS DISJUNCTIVE_CONDITIONS EQUALITIES EXISTENTIAL_CONDITIONS UNIVERSAL_CONDITIONS
    CONDITIONAL_EFFECTS FORALL_EFFECTS INCREASE_EFFECTS DECREASE_EFFECTS FLUENTS_IN_NUMERIC_ASSIGNMENTS
    STATIC_FLUENTS_IN_NUMERIC_ASSIGNMENTS CONTINUOUS_TIME PROCESSES EVENTS INCREASE_CONTINUOUS_EFFECTS
    DECREASE_CONTINUOUS_EFFECTS NON_LINEAR_CONTINUOUS_EFFECTS TIMED_EFFECTS DURATION_INEQUALITIES INT_TYPE_DURATIONS
    REAL_TYPE_DURATIONS STATIC_FLUENTS_IN_DURATIONS FLUENTS_IN_DURATIONS STATE_INVARIANTS UNDEFINED_INITIAL_NUMERIC
    MAKESPAN FINAL_VALUE PLAN_LENGTH ACTIONS_COST STATIC_FLUENTS_IN_ACTIONS_COST FLUENTS_IN_ACTIONS_COST
    INT_NUMBERS_IN_ACTIONS_COST REAL_NUMBERS_IN_ACTIONS_COST SELF_OVERLAPPING
"""

# Only 11 is a proof. Any code that is not here is an internal error.
STATUS = {
    0: Status.SOLVED_SATISFICING,
    11: Status.UNSOLVABLE_PROVEN,
    12: Status.UNSOLVABLE_INCOMPLETELY,
    22: Status.MEMOUT,
    23: Status.TIMEOUT,
    34: Status.UNSUPPORTED_PROBLEM,
}
POLL_SECONDS = 0.05


def _installed_program() -> str:
    try:
        import hyplan

        return str(hyplan.executable())
    # A folder of that name passes for a package, which has nothing in it.
    except (ImportError, AttributeError, FileNotFoundError):
        return "hyplan"


class _Hyplan(Engine):
    def __init__(self, executable: str | None = None, flags: Sequence[str] = ()) -> None:
        Engine.__init__(self)
        self.executable, self.flags = executable or _installed_program(), list(flags)

    @staticmethod
    def supported_kind() -> ProblemKind:
        return ProblemKind(FEATURES.split(), version=LATEST_PROBLEM_KIND_VERSION)

    @staticmethod
    def supports(problem_kind: ProblemKind) -> bool:
        return bool(problem_kind <= _Hyplan.supported_kind())


class HyplanPlanner(_Hyplan, OneshotPlannerMixin, AnytimePlannerMixin):
    @property
    def name(self) -> str:
        return "hyplan"

    @staticmethod
    def satisfies(optimality_guarantee: OptimalityGuarantee) -> bool:
        return optimality_guarantee == OptimalityGuarantee.SATISFICING

    @staticmethod
    def ensures(anytime_guarantee: AnytimeGuarantee) -> bool:
        # A later plan can have the same cost and fewer steps, which is no strict gain in quality.
        return False

    def __init__(self, executable: str | None = None, flags: Sequence[str] = ()) -> None:
        _Hyplan.__init__(self, executable, flags)
        self.optimality_metric_required = False

    def _search(
        self, problem: Any, attempt: Attempt, timeout: float | None, stream: IO[str] | None, anytime: bool
    ) -> Generator[PlanGenerationResult, None, None]:
        """One run of hyplan, with its plans as it prints them."""
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
            files = Files(problem, folder, attempt.problem)
            command = [self.executable, "plan", *files.task, *attempt.flags, "--output", str(files.plan)]
            command += ["--anytime"] * anytime + ([] if timeout is None else ["--time-limit", str(timeout)])
            seen = ""
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log) as process:
                try:
                    while process.returncode is None:
                        try:
                            process.wait(POLL_SECONDS if anytime else None)
                        except subprocess.TimeoutExpired:
                            if files.plan.exists() and (text := files.plan.read_text()) != seen:
                                seen = text
                                yield PlanGenerationResult(Status.INTERMEDIATE, files.parse(text), self.name)
                finally:
                    process.kill()
            log.seek(0)
            said = log.read()
            if stream is not None:
                stream.write(said)
            plan = files.parse(files.plan.read_text()) if process.returncode == 0 else None
            status = STATUS.get(process.returncode, Status.INTERNAL_ERROR)
            if status == Status.UNSOLVABLE_PROVEN and not attempt.can_prove:
                status = Status.UNSOLVABLE_INCOMPLETELY
            yield PlanGenerationResult(status, plan, self.name, log_messages=[LogMessage(LogLevel.INFO, said)])

    def _run(
        self, problem: Any, timeout: float | None, stream: IO[str] | None, anytime: bool
    ) -> Iterator[PlanGenerationResult]:
        attempts, started = Attempts(problem, self.executable, self.flags), time.monotonic()
        for attempt in attempts:
            left = None if timeout is None else max(0.0, timeout - (time.monotonic() - started))
            best = None
            with closing(self._search(problem, attempt, left, stream, anytime)) as results:
                for result in results:
                    if result.plan is None:
                        yield result
                        return
                    if (plan := attempts.accepted(result.plan)) is not None:
                        best = plan
                    if best is None:
                        break
                    if result.status != Status.INTERMEDIATE:
                        yield replace(result, plan=best)
                        return
                    if plan is not None:
                        yield replace(result, plan=plan)
        said = LogMessage(LogLevel.INFO, "hyplan's plans do not hold under unified-planning's rules")
        yield PlanGenerationResult(Status.UNSOLVABLE_INCOMPLETELY, None, self.name, log_messages=[said])

    def _solve(
        self, problem: Any, heuristic: Any = None, timeout: float | None = None, output_stream: IO[str] | None = None
    ) -> PlanGenerationResult:
        if heuristic is not None:
            warnings.warn("hyplan cannot use a heuristic written in Python", stacklevel=2)
        return list(self._run(problem, timeout, output_stream, anytime=False))[-1]

    def _get_solutions(
        self, problem: Any, timeout: float | None = None, output_stream: IO[str] | None = None
    ) -> Iterator[PlanGenerationResult]:
        return self._run(problem, timeout, output_stream, anytime=True)


class HyplanValidator(_Hyplan, PlanValidatorMixin):
    @property
    def name(self) -> str:
        return NAME

    @staticmethod
    def supports_plan(plan_kind: PlanKind) -> bool:
        return plan_kind in (PlanKind.SEQUENTIAL_PLAN, PlanKind.TIME_TRIGGERED_PLAN)

    def _validate(self, problem: Any, plan: Plan) -> ValidationResult:
        result = judge(problem, plan, self.executable, self.flags)
        if result.status == ValidationResultStatus.VALID and problem.quality_metrics:
            result.metric_evaluations = evaluations(problem, plan, self.executable, self.flags)
        return result
