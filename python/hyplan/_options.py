"""The keyword arguments of planning and of replays. Each is the command's flag of the same name."""

import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from ._errors import OptionsError


class SharedOptions(TypedDict, total=False):
    """`margins` gives constraints, the `goal` and durative actions margins by name. `vary` gives fluents a
    distance, or a share such as "5%"."""

    time_limit: float | None
    epsilon: float | None
    margin: float | None
    margins: Mapping[str, float]
    vary: Mapping[str, float | str]
    prove: bool
    slip: float | None
    time_grid: float | None
    min_gap: float | None
    time_step: float | None
    integrator: Literal["auto", "lti", "dopri5", "rk4", "rk22", "euler", "implicit-euler"]
    zero_crossing: Literal["exact", "sampled", "off"]
    delta_max: float | None
    delta_min: float | None
    delta_z: float | None
    delta_h: float | None


class ValidateOptions(SharedOptions, total=False):
    """Those of `validate` and `simulate`."""

    robustness: bool


class PlanOptions(SharedOptions, total=False):
    """Those of `plan`."""

    anytime: bool
    gap: float
    search: Literal["portfolio", "gbfs", "wastar", "astar", "bfs", "milp", "smt"]
    heuristic: Literal["crpg-smt", "crpg-lp", "aibr", "subgoal", "blind"] | None
    weight: float
    threads: int
    seed: int
    memory_limit: int | None
    lp_solver: str
    shortcuts: bool
    without: Sequence[str]
    validate: bool


def _plain(value: object) -> object:
    """What JSON lacks: numpy's numbers, and other mappings and sequences."""
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping | Sequence):
        return dict(value) if isinstance(value, Mapping) else list(value)
    raise OptionsError(f"{value!r} is no value for an option")


def encode(kind: type[PlanOptions] | type[ValidateOptions], options: Mapping[str, Any]) -> str:
    for name in options.keys() - kind.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    try:
        return json.dumps(options, default=_plain, allow_nan=False)
    except ValueError as cause:
        raise OptionsError(f"in the options {dict(options)}: {cause}") from None
