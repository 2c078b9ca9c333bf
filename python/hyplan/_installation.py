"""The files that the wheel installs outside the package."""

from importlib import metadata
from pathlib import Path


def installed(*tail: str) -> Path | None:
    """The file of the distribution that the wheel has at this path."""
    # `pip install --target` puts them beside the package, and records paths that lead elsewhere.
    places = [Path(__file__).parents[1].joinpath(*tail)]
    for distribution in metadata.distributions(name="hyplan", path=[str(Path(__file__).parents[1])]):
        places += [Path(file.locate()) for file in distribution.files or () if file.name == tail[-1]]
    return next((place.resolve() for place in places if place.is_file()), None)


def executable() -> Path:
    """The `hyplan` program that came with this module, whether or not it is on the PATH."""
    program = installed("bin", "hyplan")
    if program is None:
        raise FileNotFoundError("the hyplan program is missing from this installation")
    return program
