"""Planning again and again while a plan is carried out."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from . import _native
from ._options import PlanOptions, encode
from ._problem import Plan, Problem, Step

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Decision:
    """What has become of the last plan, and the plan from now on, on the caller's clock."""

    choice: Literal["kept", "repaired", "replaced", "no-plan"]
    plan: Plan | None

    def steps_before(self, time: float) -> list[Step]:
        """The steps to take, if the controller is next called at this time."""
        return [step for step in self.plan.steps if step.time < time] if self.plan else []


class Controller:
    """Keeps a plan valid while it is carried out. `time_limit` is the deadline of each step.

    A new plan has to gain the share `least_gain` of the old one's cost, by default 0.02. `effort` is the work, in units of
    roughly 10 ns, with which each step seeks one.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        least_gain: float | None = None,
        effort: int | None = None,
        **options: Unpack[PlanOptions],
    ) -> None:
        self._native = _native.Controller(problem._native, encode(PlanOptions, options), least_gain, effort)

    def step(self, time: float, observed: Mapping[str, float | bool | str] | None = None) -> Decision:
        """Takes numbers, truth values and objects by their fluents. All else is as the model expects, if the steps of the last
        decision that come before `time` have been taken."""
        facts: dict[str, bool] = {}
        values: dict[str, float] = {}
        objects: dict[str, str] = {}
        for name, value in (observed or {}).items():
            if isinstance(value, str):
                objects[name] = value
            elif type(value).__name__ in ("bool", "bool_"):
                facts[name] = bool(value)
            else:
                values[name] = value
        choice, plan = self._native.step((time, facts, values, objects))
        return Decision(json.loads(choice), Plan(plan) if plan else None)
