"""The wheel and the source distribution, as their users get them."""

import os
import platform
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# The goal is a disjunction, which the CRPG gives to Z3.
TASK = [ROOT / "domains/tank-farm/domain.pddl", ROOT / "domains/tank-farm/instances/banks-2.pddl"]
SCRIPT = """import sys, hyplan
outcome = hyplan.load(*sys.argv[1:]).plan(search="gbfs", heuristic="crpg-smt")
print(outcome.status, outcome.statistics.smt_calls > 0, hyplan.executable())"""


@pytest.fixture
def wheel():
    (found,) = Path(os.environ.get("HYPLAN_WHEELS", ROOT / "target/wheels")).resolve().glob("hyplan-*-abi3-*.whl")
    return found


@pytest.mark.parametrize("into_a_folder", [False, True])
def test_the_wheel_plans_in_a_clean_environment_with_its_own_z3(wheel, tmp_path, into_a_folder):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    home = tmp_path / ("folder" if into_a_folder else "env")

    def run(*command):
        environment = {"PATH": f"{home / 'bin'}:{tmp_path / 'env/bin'}", "PYTHONPATH": str(home), "LD_DEBUG": "files"}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)

    run("pip", "install", "--no-index", wheel, *["--target", home] * into_a_folder)
    shell = run("hyplan", *TASK, "--search", "gbfs", "--heuristic", "crpg-smt")
    module = run("python", "-c", SCRIPT, *TASK)
    assert "; end-time" in shell.stdout and module.stdout.split() == ["solved", "True", str(home / "bin/hyplan")]
    for done in [shell, module]:
        loaded = [line for line in done.stderr.splitlines() if "calling init" in line and "libz3" in line]
        assert len(loaded) == 1 and str(home) in loaded[0]


def test_every_binary_is_checked_against_the_tag(wheel, tmp_path):
    def faults(tag):
        tagged = tmp_path / f"hyplan-0-cp310-abi3-{tag}.whl"
        tagged.symlink_to(wheel)
        done = subprocess.run(
            [sys.executable, ROOT / "scripts/check_wheel.py", tagged], capture_output=True, text=True, check=False
        )
        assert bool(done.returncode) == bool(done.stderr)
        return done.stderr.splitlines()

    assert faults(wheel.stem.split("-")[-1]) == []
    own = platform.libc_ver()[1].replace(".", "_")
    assert [fault for fault in faults(f"manylinux_{own}_own") if " GLIBC_" in fault] == []
    too_old = {Path(fault.split()[0]).name for fault in faults("manylinux_2_17_old")}
    assert too_old >= {"hyplan", "_native.abi3.so"}


def test_the_licences_of_the_rust_crates_are_inside(wheel):
    with zipfile.ZipFile(wheel) as archive:
        text = archive.read(next(name for name in archive.namelist() if name.endswith("/rust-crates"))).decode()
    crates = set(re.findall(r"^(\S+) \d+\.\d+\.\d+\S* \(.*\)$", text, re.MULTILINE))
    assert crates >= {"clarabel", "good_lp", "highs", "nalgebra", "pest", "petgraph", "pyo3", "z3"}
    assert "astro-float" not in crates and "Permission is hereby granted" in text


def test_the_source_distribution_is_a_whole_workspace(tmp_path):
    build = f"import backend; print(backend.build_sdist({str(tmp_path)!r}))"
    environment = {**os.environ, "PYTHONPATH": "python/backend"}
    done = subprocess.run(
        [sys.executable, "-c", build], cwd=ROOT, env=environment, capture_output=True, text=True, check=False
    )
    name = done.stdout.split()[-1]
    with tarfile.open(tmp_path / name) as archive:
        archive.extractall(tmp_path, filter="data")
    folder = tmp_path / name.removesuffix(".tar.gz")
    assert "Name: hyplan" in (folder / "PKG-INFO").read_text()
    assert all((folder / path).exists() for path in ["scripts/stage-wheel", "python/backend/backend.py", ".cargo"])
    assert not (folder / "target").exists()
    subprocess.run(["cargo", "metadata", "--locked", "--format-version=1"], cwd=folder, capture_output=True, check=True)
