"""The build back end for `pip install`. It is maturin's, once the program and Z3 have been gathered for the wheel."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin  # type: ignore[import-untyped]


def build_wheel(
    wheel_directory: str, config_settings: Mapping[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    subprocess.run(["cargo", "build", "--release", "--locked"], check=True)
    program = Path(os.environ.get("CARGO_TARGET_DIR", "target")) / "release" / "hyplan"
    subprocess.run(["sh", "scripts/stage-wheel", program], check=True)
    return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
