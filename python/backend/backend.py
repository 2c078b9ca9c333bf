"""The build back end for `pip install`. It is maturin's, once the program and Z3 have been gathered for the wheel."""

import os
import subprocess
import tarfile
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin  # type: ignore[import-untyped]

# What a source distribution has. `fuzz` is a member of the workspace, which `Cargo.lock` covers.
SOURCES = """.cargo Cargo.lock Cargo.toml LICENSE-APACHE LICENSE-MIT Makefile README.md benches build.rs docs domains examples experiments
    fuzz/Cargo.toml fuzz/src integrations pyproject.toml python scripts solvers src tests"""


def _as_source(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    return None if entry.name.endswith(("__pycache__", "_cache", ".egg-info", ".so")) else entry


def build_sdist(sdist_directory: str, config_settings: Mapping[str, Any] | None = None) -> str:
    """The tree as it is. maturin's own would move the crates, and leave out the scripts that `build_wheel` runs."""
    Path("target/wheel-data").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        metadata = maturin.prepare_metadata_for_build_wheel(folder, config_settings)
        name = Path(metadata).name.removesuffix(".dist-info")
        with tarfile.open(Path(sdist_directory, f"{name}.tar.gz"), "w:gz", format=tarfile.PAX_FORMAT) as archive:
            archive.add(Path(folder, metadata, "METADATA"), f"{name}/PKG-INFO", filter=_as_source)
            for path in SOURCES.split():
                archive.add(path, f"{name}/{path}", filter=_as_source)
    return f"{name}.tar.gz"


def build_wheel(
    wheel_directory: str, config_settings: Mapping[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    subprocess.run(["cargo", "build", "--release", "--locked"], check=True)
    program = Path(os.environ.get("CARGO_TARGET_DIR", "target")) / "release" / "hyplan"
    subprocess.run(["sh", "scripts/stage-wheel", program], check=True)
    return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
