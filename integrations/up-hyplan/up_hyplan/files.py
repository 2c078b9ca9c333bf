"""A problem as PDDL files in a scratch folder, and plans to and from hyplan's text."""

import re
from fractions import Fraction
from pathlib import Path
from typing import Any

from unified_planning.io import PDDLWriter
from unified_planning.model import Problem
from unified_planning.plans import ActionInstance, Plan, SequentialPlan, TimeTriggeredPlan

STEP = re.compile(r"^([\d.]+): \((.*)\)(?: \[([\d.]+)\])?$", re.MULTILINE)


class TimedPlan(TimeTriggeredPlan):
    """A plan whose goal holds at `end_time`, which can be after its last action."""

    end_time: Fraction


class Files:
    def __init__(self, problem: Problem, folder: str) -> None:
        self.problem = problem
        self.writer = PDDLWriter(problem)
        self.task = [str(Path(folder, name)) for name in ("domain.pddl", "problem.pddl")]
        self.plan = Path(folder, "found.plan")
        self.writer.write_domain(self.task[0])
        self.writer.write_problem(self.task[1])

    def _instance(self, words: str) -> ActionInstance:
        items: list[Any] = [self.writer.get_item_named(word) for word in words.split()]
        return ActionInstance(items[0], items[1:])

    def parse(self, text: str) -> Plan:
        steps = [
            (Fraction(time), self._instance(words), Fraction(duration) if duration else None)
            for time, words, duration in STEP.findall(text)
        ]
        if not {"CONTINUOUS_TIME", "PROCESSES", "EVENTS"} & self.problem.kind.features:
            return SequentialPlan([step[1] for step in steps], self.problem.environment)
        plan = TimedPlan(steps, self.problem.environment)
        plan.end_time = Fraction(text.rpartition("; end-time:")[2])
        return plan

    def write(self, plan: Plan) -> None:
        steps: list[Any]
        if isinstance(plan, TimeTriggeredPlan):
            steps = list(plan.timed_actions)
        elif isinstance(plan, SequentialPlan):
            steps = [(0, action, None) for action in plan.actions]
        else:
            raise TypeError(f"hyplan cannot judge a {type(plan).__name__}")
        lines = []
        for time, instance, duration in steps:
            items = [instance.action, *(parameter.object() for parameter in instance.actual_parameters)]
            words = " ".join(self.writer.get_pddl_name(item) for item in items)
            lines.append(f"{float(time)}: ({words})" + ("" if duration is None else f" [{float(duration)}]"))
        self.plan.write_text("\n".join([*lines, f"; end-time: {float(getattr(plan, 'end_time', 0))}\n"]))
