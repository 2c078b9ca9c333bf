"""Fires a kiln that loses 10% more heat than its model says: by a fixed plan, and then under a controller.

Run it from the repository's root. It needs SciPy, which plays the real kiln.
"""

import math
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass

import hyplan
from scipy.integrate import solve_ivp

TRUE_EMISSION = 2.75
INTERVAL = 0.25
# The plans keep this far from the goal's limits, to cover what drifts within one interval.
MARGINS = {"goal": 0.05}


@dataclass
class Kiln:
    now: float = 0.0
    power: float = 0.0
    temp: float = 293.0
    fired: float = 0.0
    hottest: float = 293.0

    def rates(self, _: float, state: Sequence[float]) -> list[float]:
        loss = TRUE_EMISSION * ((state[0] / 1000) ** 4 - 0.0074)
        return [(self.power - loss) / 0.03, math.exp(20000 * (1 / 1300 - 1 / state[0]))]

    def run_to(self, end: float) -> None:
        if end > self.now:
            temps, fired = solve_ivp(self.rates, (self.now, end), [self.temp, self.fired], rtol=1e-9, atol=1e-9).y
            self.now, self.temp, self.fired = end, float(temps[-1]), float(fired[-1])
            self.hottest = max(self.hottest, *temps)

    def follow(self, steps: Sequence[hyplan.Step], end: float) -> None:
        for step in steps:
            self.run_to(step.time)
            self.power = float(step.arguments[0])
        self.run_to(end)

    def report(self, name: str) -> None:
        is_done = self.fired >= 2 and self.temp <= 900 and self.now <= 14 and self.hottest <= 1330
        verdict = "reaches" if is_done else "misses"
        print(f"{name} {verdict} the goal: fired {self.fired:.3f} and {self.temp:.0f} K after {self.now:.2f} h")


def main() -> None:
    problem = hyplan.load("domains/kiln/domain.pddl", "domains/kiln/instances/firing.pddl")
    began = time.perf_counter()
    plan = problem.plan(margins=MARGINS).plan
    cold = time.perf_counter() - began
    assert plan
    kiln = Kiln()
    kiln.follow(plan.steps, plan.end_time)
    kiln.report("the fixed plan")

    controller = hyplan.Controller(problem, margins=MARGINS, time_limit=30)
    kiln, seconds = Kiln(), []
    while True:
        began = time.perf_counter()
        decision = controller.step(kiln.now, {"temp": kiln.temp, "fired": kiln.fired})
        seconds.append(time.perf_counter() - began)
        if decision.plan is None or decision.plan.end_time <= kiln.now + 1e-3:
            break
        until = min(kiln.now + INTERVAL, decision.plan.end_time)
        kiln.follow(decision.steps_before(until), until)
    kiln.report("the controller")
    print(f"a cold plan takes {cold:.3f} s, and the median of {len(seconds)} steps {statistics.median(seconds):.3f} s")


if __name__ == "__main__":
    main()
