"""hyplan as one-shot, anytime and validator engines for unified-planning."""

from unified_planning.environment import Environment, get_environment

from .engines import HyplanPlanner, HyplanValidator

__all__ = ["HyplanPlanner", "HyplanValidator", "register"]


def register(environment: Environment | None = None) -> None:
    """Makes the engines known as `hyplan` and `hyplan-validator`."""
    factory = get_environment(environment).factory
    for name, engine in (("hyplan", HyplanPlanner), ("hyplan-validator", HyplanValidator)):
        if name not in factory.engines:
            factory.add_engine(name, __name__, engine.__name__)
