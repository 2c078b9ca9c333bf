"""Verdicts, figures and states, as plain data. Their fields are those of the JSON formats."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

Status = Literal["solved", "unsolvable", "no-plan", "out-of-time", "out-of-memory", "interrupted"]
T = TypeVar("T")


def spelt(fluent: str) -> str:
    """A fluent's name as hyplan writes it."""
    words = fluent.lower().replace("(", " ").replace(")", " ").split()
    return f"({' '.join(words)})"


def record(kind: type[T], data: dict[str, Any]) -> T:
    """A dataclass from those keys that it has."""
    return kind(**{one.name: data.get(one.name) for one in fields(kind)})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Statistics:
    """The figures of a run. `status` means nothing until it has ended."""

    status: Status
    seconds: float
    expanded: int
    stored: int
    evaluated: int
    rollouts: int
    initial_h: float | None
    best_h: float | None
    lp_calls: int
    smt_calls: int
    solver_seconds: float
    waits: int
    crossings_exact: int
    crossings_sampled: int
    rejected: int
    timing_programs: int
    delta_max: float | None
    cost: float | None
    lower_bound: float | None
    upper_bound: float | None
    end_time: float | None
    plan_length: int | None
    schedule_changes: int = 0


@dataclass(frozen=True)
class Failure:
    """Where and why a replay ended early. `step` is an index into the plan's steps."""

    time: float
    step: int | None
    message: str
    details: list[str]


@dataclass(frozen=True)
class Stretch:
    """An interval of time, and the weakest method that the verdict rests on in it."""

    start: float
    end: float
    method: str
    integrator: str | None


@dataclass(frozen=True)
class Approach:
    """The closest that a plan comes to breaking a constraint."""

    constraint: str
    margin: float
    time: float


@dataclass(frozen=True)
class Slip:
    """How far one step may move. `later` is None if it survives a delay of the plan's whole length."""

    step: str
    time: float
    earlier: float
    later: float | None


@dataclass(frozen=True)
class Varied:
    """How many sets of values were tried within the ranges, and the worst of those that break the plan."""

    tried: int
    values: dict[str, float]


@dataclass(frozen=True)
class Proved:
    """What an enclosure has shown. The verdict is proved unless there is a `cause`."""

    cause: str | None
    cost: list[float] | None
    widths: dict[str, float]
    switches: list[list[float]]
    steps: int
    parts: int


@dataclass(frozen=True)
class Validation:
    """What a replay established. It is true if the plan is valid, and prints as `hyplan validate` does."""

    verdict: Literal["valid", "invalid", "unknown"]
    failure: Failure | None
    steps: int
    end_time: float
    cost: float | None
    broken_preferences: dict[str, int]
    time_step: float | None
    sliding: str | None
    intervals: list[Stretch]
    approaches: list[Approach]
    robustness: list[Slip]
    values: dict[str, float]
    warnings: list[str]
    text: str = field(repr=False)
    total_time: float = 0.0
    varied: Varied | None = None
    proof: Proved | None = None

    def __bool__(self) -> bool:
        return self.verdict == "valid"

    def __str__(self) -> str:
        return self.text


def validation(data: dict[str, Any], text: str) -> Validation:
    parts = {
        "failure": data["failure"] and record(Failure, data["failure"]),
        "varied": data.get("varied") and record(Varied, data["varied"]),
        "proof": data.get("proof") and record(Proved, data["proof"]),
        "intervals": [record(Stretch, one) for one in data["intervals"]],
        "approaches": [record(Approach, one) for one in data["approaches"]],
        "robustness": [record(Slip, one) for one in data["robustness"]],
    }
    return record(Validation, {"broken_preferences": {}, **data, **parts, "text": text})


@dataclass(frozen=True)
class Miss:
    """A conjunct of the goal that is false and, if numbers alone make it so, how far apart its sides are."""

    conjunct: str
    by: float | None


@dataclass(frozen=True)
class Summary:
    """The size and kind of a task, and its likely mistakes. It prints as `hyplan check` does."""

    text: str
    warnings: list[str]

    def __str__(self) -> str:
        return self.text


@dataclass
class Snapshot:
    """How a state differs from a problem's initial state. Keys are written as in PDDL: `(level tank1)`."""

    time: float = 0.0
    facts: dict[str, bool] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    objects: dict[str, str] = field(default_factory=dict)
