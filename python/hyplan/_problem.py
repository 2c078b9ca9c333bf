"""Problems, plans, and the outcomes of planning."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from . import _data, _native
from ._errors import InputError
from ._options import PlanOptions, ValidateOptions, encode
from ._results import Miss, Snapshot, Statistics, Status, Summary, Validation, record, spelt, validation
from ._simulation import Simulation

if TYPE_CHECKING:
    from typing_extensions import Unpack

Function = Callable[..., float | None]


@dataclass(frozen=True)
class Attachment:
    """The meaning of a function or predicate whose name starts with `@`.

    `function` gets a float for each number and a lower-case name for each object, and must give the same result for the
    same arguments. None is undefined. `bounds` gets (low, high) for each argument, and returns that of the result.
    """

    function: Function
    bounds: Callable[..., tuple[float, float]] | None = None


Attachments = Mapping[str, Attachment | Function]
Tables = Mapping[str, _data.Table]
AnySeries = _data.Series | list[_data.Series] | None


@dataclass(frozen=True)
class Step:
    """One action of a plan. Its arguments are the objects, and then the values of its controls."""

    time: float
    action: str
    arguments: tuple[str, ...] = ()
    duration: float | None = None


class Plan:
    """Timed actions. It prints as a plan file. One that a problem has found also draws itself in a notebook."""

    def __init__(self, native: _native.Plan, problem: Problem | None = None) -> None:
        self._native = native
        self._problem = problem
        self._data = json.loads(native.json())
        self.steps: tuple[Step, ...] = tuple(
            record(Step, {**step, "arguments": tuple(step["arguments"])}) for step in self._data["steps"]
        )
        self.end_time: float = self._data["end_time"]
        self.cost: float | None = self._data["cost"]

    @classmethod
    def _of(cls, name: str, content: bytes) -> Plan:
        native, remarks = _native.Plan.read(name, content)
        for remark in remarks:
            warnings.warn(remark, stacklevel=3)
        return cls(native)

    @classmethod
    def from_text(cls, text: str) -> Plan:
        """Reads hyplan's own form, an untimed plan, or another planner's output."""
        return cls._of("plan", text.encode())

    @classmethod
    def from_steps(cls, steps: Iterable[Step], end_time: float | None = None) -> Plan:
        """A plan of these steps. Without an end, it is as a file that states none."""
        lines = []
        for step in steps:
            words = [str(word) for word in (step.action, *step.arguments)]
            if any(word.split() != [word] or set(word) & set("()[];") for word in words):
                raise InputError(f"error: {step} has a name that PDDL cannot have")
            duration = "" if step.duration is None else f" [{float(step.duration)!r}]"
            lines.append(f"{float(step.time)!r}: ({' '.join(words)}){duration}\n")
        return cls.from_text("".join(lines) + ("" if end_time is None else f"; end-time: {float(end_time)!r}\n"))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Plan:
        """The same from a file."""
        return cls._of(*_data.file(path))

    def __str__(self) -> str:
        return self._native.text()

    def __repr__(self) -> str:
        return f"<Plan of {len(self.steps)} steps, ending at {self.end_time:g}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def _repr_svg_(self) -> str | None:
        if self._problem is None:
            return None
        return self._problem.simulate(self, time_step=self._data["time_step"], delta_min=self._data["delta_min"]).svg()


@dataclass(frozen=True)
class Attempt:
    """The steps that came nearest to the goal, what they missed, and what stood in the way. They are no plan."""

    plan: Plan
    missed: list[Miss]
    blocked: list[str]
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Outcome:
    """The result of planning. `gap` is the share of the optimum by which the plan's cost can miss it, if that is known."""

    status: Status
    plan: Plan | None
    gap: float | None
    attempt: Attempt | None
    notes: list[str]
    warnings: list[str] = field(repr=False)
    statistics: Statistics = field(repr=False)

    def _repr_svg_(self) -> str | None:
        shown = self.plan or (self.attempt.plan if self.attempt else None)
        return shown._repr_svg_() if shown else None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C has stopped a search. `outcome` has the best plan so far."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__()
        self.outcome = outcome


def _native_of(plan: Plan | str) -> _native.Plan:
    return (Plan.from_text(plan) if isinstance(plan, str) else plan)._native


class Problem:
    """A domain and a problem that have been read without error. It can be used from several threads at once."""

    def __init__(self, native: _native.Problem) -> None:
        self._native = native
        self._origin = self
        self.warnings: list[str] = native.warnings()

    @classmethod
    def _of(
        cls,
        domain: _data.File,
        problem: _data.File,
        attachments: Attachments | None,
        series: AnySeries,
        tables: Tables | None,
    ) -> Problem:
        whole = {name: it if isinstance(it, Attachment) else Attachment(it) for name, it in (attachments or {}).items()}
        attached = [(name, it.function, it.bounds) for name, it in whole.items()]
        several = series if isinstance(series, list) else [] if series is None else [series]
        functions = [(name, _data.table(name, data)) for name, data in (tables or {}).items()]
        return cls(_native.Problem(domain, problem, attached, [_data.series(one) for one in several], functions))

    @classmethod
    def from_text(
        cls,
        domain: str,
        problem: str,
        attachments: Attachments | None = None,
        *,
        series: AnySeries = None,
        tables: Tables | None = None,
    ) -> Problem:
        """Reads PDDL from strings."""
        return cls._of(("domain", domain.encode()), ("problem", problem.encode()), attachments, series, tables)

    def plan(
        self,
        *,
        start_from: Plan | str | None = None,
        on_progress: Callable[[Statistics], object] | None = None,
        on_plan: Callable[[Plan], object] | None = None,
        **options: Unpack[PlanOptions],
    ) -> Outcome:
        """Searches for a plan. Other Python threads run meanwhile, and Ctrl-C raises `Interrupted`.

        `on_progress` is called about ten times a second, and `on_plan` with each better plan, both on the caller's thread.
        """

        def progress(figures: str) -> None:
            if on_progress:
                on_progress(record(Statistics, json.loads(figures)))

        def better(plan: _native.Plan) -> None:
            if on_plan:
                on_plan(Plan(plan, self))

        start = None if start_from is None else _native_of(start_from)
        text, plan, nearest, raised = self._native.plan(encode(PlanOptions, options), start, progress, better)
        data, attempt = json.loads(text), None
        if nearest:
            missed = [record(Miss, one) for one in data["attempt"]["missed"]]
            attempt = record(Attempt, {**data["attempt"], "plan": Plan(nearest, self), "missed": missed})
        statistics = record(Statistics, data["statistics"])
        found = Plan(plan, self) if plan else None
        outcome = Outcome(statistics.status, found, data["gap"], attempt, data["notes"], data["warnings"], statistics)
        if isinstance(raised, KeyboardInterrupt):
            raise Interrupted(outcome)
        if raised:
            raise raised
        return outcome

    def validate(self, plan: Plan | str, **options: Unpack[ValidateOptions]) -> Validation:
        """Replays a plan accurately, and judges it."""
        data, text = self._native.validate(_native_of(plan), encode(ValidateOptions, options))
        return validation(json.loads(data), text)

    def simulate(self, plan: Plan | str, **options: Unpack[ValidateOptions]) -> Simulation:
        """The same, with the states along the way."""
        return Simulation(self._native.simulate(_native_of(plan), encode(ValidateOptions, options)))

    def controls(self, plan: Plan | str) -> list[dict[str, float]]:
        """For each step of a plan, its control parameters with their values."""
        return [dict(step) for step in self._native.controls(_native_of(plan))]

    def check(self) -> Summary:
        """Grounds the task, and looks for likely modelling mistakes."""
        return Summary(*self._native.check())

    def state_at(self, plan: Plan | str, time: float) -> Snapshot:
        """The state after a plan's steps up to a time. No durative action may be under way then."""
        return Snapshot(*self._native.state_at(_native_of(plan), time))

    def starting_from(self, state: Snapshot) -> Problem:
        """The same problem from another initial state. Its time starts again at 0."""
        later = Problem(self._native.starting_from((state.time, state.facts, state.values, state.objects)))
        later._origin = self._origin
        return later

    def replan(
        self, plan: Plan | str, time: float, observed: Mapping[str, float], **options: Unpack[PlanOptions]
    ) -> Outcome:
        """Plans afresh from where a plan is at a time, with these fluents as they were observed. Times count from then.

        A plan that `replan` has made starts from the state that it was made for, and `time` is on its clock.
        """
        own = plan._problem if isinstance(plan, Plan) else None
        problem = own if own and own._origin is self._origin and own is not self._origin else self
        state = problem.state_at(plan, time)
        state.values.update({spelt(fluent): value for fluent, value in observed.items()})
        return problem.starting_from(state).plan(**options)


def load(
    domain: str | os.PathLike[str],
    problem: str | os.PathLike[str],
    attachments: Attachments | None = None,
    *,
    series: AnySeries = None,
    tables: Tables | None = None,
) -> Problem:
    """Reads a domain file and a problem file.

    `series` gives timed initial fluents: a CSV file, a data frame, arrays by their headings, or a list of those.
    `tables` gives functions by name: a CSV file, `(x, values)` or `(x, y, values)`.
    """
    return Problem._of(_data.file(domain), _data.file(problem), attachments, series, tables)
