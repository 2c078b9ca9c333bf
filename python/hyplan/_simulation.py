"""A replayed plan: its states as arrays, and its pictures."""

import json
import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from . import _native
from ._results import Validation, record, spelt, validation


@dataclass(frozen=True)
class Happening:
    """`sample` is the index of the first sample that shows its result."""

    time: float
    sample: int
    kind: Literal["action", "event", "crossing"]
    name: str


@dataclass(frozen=True)
class Activity:
    """A time during which a process runs."""

    name: str
    start: float
    end: float


class Simulation:
    """A plan's states, up to its end or its failure. A happening has one sample before it and one after it.

    `simulation["level t1"]` is a fluent at each of `times`, with NaN where it is undefined. The arrays are buffers, so
    `numpy.asarray` takes them without a copy.
    """

    def __init__(self, native: _native.Simulation) -> None:
        self._native = native
        trace, verdict = native.json()
        data = json.loads(trace)
        self.validation: Validation = validation(data["validation"], verdict)
        self.times: array[float] = array("d", data["times"])
        self.fluents: dict[str, array[float]] = {
            one["name"]: array("d", (math.nan if value is None else value for value in one["values"]))
            for one in data["fluents"]
        }
        self.facts: dict[str, list[bool]] = {one["name"]: one["values"] for one in data["facts"]}
        self.happenings: list[Happening] = [record(Happening, one) for one in data["happenings"]]
        self.processes: list[Activity] = [record(Activity, one) for one in data["processes"]]

    def __getitem__(self, fluent: str) -> "array[float]":
        return self.fluents[spelt(fluent)]

    def csv(self) -> str:
        """The trace as `hyplan simulate` prints it."""
        return self._native.csv()

    def svg(self, fluents: Sequence[str] = (), plane: tuple[str, str] | None = None) -> str:
        """A figure of these fluents over time, and of the path in the plane of two. By default it chooses."""
        return self._native.draw(False, fluents, plane)

    def html(self, fluents: Sequence[str] = (), plane: tuple[str, str] | None = None) -> str:
        """The same as one page, with a slider for the time."""
        return self._native.draw(True, fluents, plane)

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.times)} samples: {str(self.validation).splitlines()[0]}>"
