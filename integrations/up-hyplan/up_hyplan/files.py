"""A problem as PDDL files in a scratch folder, and plans to and from hyplan's text."""

import re
from fractions import Fraction
from pathlib import Path
from threading import Lock
from typing import Any

from unified_planning.exceptions import UPValueError
from unified_planning.io import PDDLWriter
from unified_planning.io.pddl_writer import ConverterToPDDLString, ObjectsExtractor
from unified_planning.model import DurativeAction, Problem, ProblemKind
from unified_planning.plans import ActionInstance, Plan, SequentialPlan, TimeTriggeredPlan

from .rewrite import for_pddl, has_own_dynamics

STEP = re.compile(r"^([\d.]+): \((.*)\)(?: \[([\d.]+)\])?$", re.MULTILINE)
# All the digits of a float. The writer's own ten would move a constant by more than hyplan's tolerance.
DIGITS = 17
_WRITING = Lock()


def is_timed(kind: ProblemKind) -> bool:
    return bool({"CONTINUOUS_TIME", "PROCESSES", "EVENTS"} & kind.features)


class TimedPlan(TimeTriggeredPlan):
    """A plan whose goal holds at `end_time`, which can be after its last action."""

    end_time: Fraction


class Files:
    """`variant` is a rewritten copy to write in the problem's place. Plans are always those of the problem itself."""

    def __init__(self, problem: Problem, folder: str, variant: Problem | None = None) -> None:
        self.problem = problem
        self.writer = PDDLWriter(for_pddl(variant or problem))
        self.task = [str(Path(folder, name)) for name in ("domain.pddl", "problem.pddl")]
        self.plan = Path(folder, "found.plan")
        self._rename_total_cost()
        with _WRITING:
            digits = ConverterToPDDLString.DECIMAL_PRECISION
            ConverterToPDDLString.DECIMAL_PRECISION = DIGITS
            try:
                self._find_constants()
                self.writer.write_domain(self.task[0])
                self.writer.write_problem(self.task[1])
            finally:
                ConverterToPDDLString.DECIMAL_PRECISION = digits

    def _rename_total_cost(self) -> None:
        """The writer would let a user's fluent of that name be the sum of the actions' costs too."""
        problem = self.writer.problem
        for fluent in (one for one in problem.fluents if one.name.lower() == "total-cost"):
            name = "own-total-cost"
            while problem.has_name(name) or name in self.writer.nto_renamings:
                name += "_"
            self.writer.otn_renamings[fluent] = name
            self.writer.nto_renamings[name] = fluent

    def _find_constants(self) -> None:
        """The writer finds the objects in costs only after it has declared constants, and those in rates never."""
        self.writer.get_domain()
        constants: Any = self.writer.domain_objects
        actions = [action for action in self.problem.actions if isinstance(action, DurativeAction)]
        for effect in (one for action in actions for some in action.continuous_effects.values() for one in some):
            for expression in (effect.fluent, effect.value):
                for kind, objects in ObjectsExtractor().get(expression).items():
                    constants.setdefault(kind, set()).update(objects)

    def _instance(self, words: str) -> ActionInstance:
        items: list[Any] = [self.writer.get_item_named(word) for word in words.split()]
        return ActionInstance(self.problem.action(items[0].name), items[1:])

    def _words(self, instance: ActionInstance) -> str:
        if instance.action not in self.problem.actions:
            raise UPValueError(f"the problem has no action {instance.action.name}")
        action = self.writer.problem.action(instance.action.name)
        items: list[Any] = [action, *(parameter.object() for parameter in instance.actual_parameters)]
        return " ".join(self.writer.get_pddl_name(item) for item in items)

    def parse(self, text: str) -> Plan:
        steps = [
            (Fraction(time), self._instance(words), Fraction(duration) if duration else None)
            for time, words, duration in STEP.findall(text)
        ]
        if not is_timed(self.problem.kind):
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
        lines = [
            f"{float(time)}: ({self._words(instance)})" + ("" if duration is None else f" [{float(duration)}]")
            for time, instance, duration in steps
        ]
        # With no stated end, hyplan goes on to the last timed effect, as unified-planning does.
        if hasattr(plan, "end_time") and has_own_dynamics(self.problem):
            lines.append(f"; end-time: {float(plan.end_time)}")
        self.plan.write_text("".join(f"{line}\n" for line in lines))
