"""A PDDL+ planner whose plans are valid in continuous time. Start with `load`, or `Problem.from_text`."""

from . import _installation, _native
from ._controller import Controller, Decision
from ._errors import Error, InputError, OptionsError, TooLargeError, UnsupportedError
from ._installation import executable
from ._options import PlanOptions, ValidateOptions
from ._problem import Attachment, Attempt, Interrupted, Outcome, Plan, Problem, Step, load
from ._results import Approach, Failure, Miss, Proved, Slip, Snapshot, Statistics, Stretch, Summary, Validation, Varied
from ._simulation import Activity, Happening, Simulation

__all__ = [
    "Activity",
    "Approach",
    "Attachment",
    "Attempt",
    "Controller",
    "Decision",
    "Error",
    "Failure",
    "Happening",
    "InputError",
    "Interrupted",
    "Miss",
    "OptionsError",
    "Outcome",
    "Plan",
    "PlanOptions",
    "Problem",
    "Proved",
    "Simulation",
    "Slip",
    "Snapshot",
    "Statistics",
    "Step",
    "Stretch",
    "Summary",
    "TooLargeError",
    "UnsupportedError",
    "ValidateOptions",
    "Validation",
    "Varied",
    "executable",
    "load",
    "solver_versions",
]
__version__ = _native.VERSION

if _z3 := _installation.installed("libexec", "hyplan", "libz3.so.4"):
    _native.prefer_z3_library(_z3)


def solver_versions() -> dict[str, str]:
    """The version of each native solver. This loads Z3."""
    return dict(_native.solver_versions())
