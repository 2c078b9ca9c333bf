"""Checks that every binary in a wheel runs on the oldest system that the wheel's tag names: check_wheel.py WHEEL..."""

import io
import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

from elftools.elf.dynamic import DynamicSection
from elftools.elf.elffile import ELFFile
from elftools.elf.gnuversions import GNUVerNeedSection

Version = tuple[int, ...]
# The libraries that a manylinux system has (PEP 599), of those that hyplan could need.
SYSTEM = re.compile(r"lib(c|m|dl|rt|util|pthread|gcc_s|stdc\+\+)\.so\.\d|ld-linux.*")
# From each glibc on, the C++ runtime that the oldest such distribution has: CentOS 7, RHEL 8, Ubuntu 22.04.
RUNTIMES: dict[Version, dict[str, Version]] = {
    (2, 17): {"GLIBCXX": (3, 4, 19), "CXXABI": (1, 3, 7), "GCC": (4, 8, 0)},
    (2, 28): {"GLIBCXX": (3, 4, 24), "CXXABI": (1, 3, 11), "GCC": (7, 0, 0)},
    (2, 35): {"GLIBCXX": (3, 4, 30), "CXXABI": (1, 3, 13), "GCC": (12, 0, 0)},
}


def binaries(wheel: Path) -> Iterator[tuple[str, ELFFile]]:
    with zipfile.ZipFile(wheel) as archive:
        for name in archive.namelist():
            if (content := archive.read(name)).startswith(b"\x7fELF"):
                yield name, ELFFile(io.BytesIO(content))


def needs(binary: ELFFile) -> tuple[list[str], list[str]]:
    """Its libraries, and the versions of their symbols."""
    libraries: list[str] = []
    versions: list[str] = []
    for section in binary.iter_sections():
        if isinstance(section, DynamicSection):
            libraries += [vars(tag)["needed"] for tag in section.iter_tags("DT_NEEDED")]
        elif isinstance(section, GNUVerNeedSection):
            versions += [version.name for _, some in section.iter_versions() for version in some]
    return libraries, versions


def faults(wheel: Path) -> list[str]:
    """A wheel with no manylinux tag promises nothing, and so has none."""
    tags = [(int(major), int(minor)) for major, minor in re.findall(r"manylinux_(\d+)_(\d+)", wheel.name)]
    if not tags:
        return []
    newest = {"GLIBC": min(tags), **RUNTIMES[max(glibc for glibc in RUNTIMES if glibc <= min(tags))]}
    found = []
    for name, binary in binaries(wheel):
        libraries, versions = needs(binary)
        found += [f"{name} needs {library}" for library in libraries if not SYSTEM.fullmatch(library)]
        for version in versions:
            match = re.fullmatch(r"([A-Z]+)_([\d.]+)", version)
            if not match or tuple(map(int, match[2].split("."))) > newest.get(match[1], ()):
                found.append(f"{name} needs {version}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(fault for wheel in sys.argv[1:] for fault in faults(Path(wheel))) or None)
