"""Prints the licences of the Rust crates that the program and the Python module are built from."""

import json
import subprocess
from pathlib import Path
from typing import Any

ROOTS = ("hyplan", "hyplan-python")
NAMES = ("licen", "copying", "notice", "unlicense")


def output(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def crates() -> list[dict[str, Any]]:
    """Those of other people that the roots need, bar what only tests do."""
    host = next(line.split()[1] for line in output("rustc", "-vV").splitlines() if line.startswith("host:"))
    metadata = json.loads(output("cargo", "metadata", "--locked", "--format-version=1", f"--filter-platform={host}"))
    packages = {package["id"]: package for package in metadata["packages"]}
    needs = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    pending, seen = [key for key, package in packages.items() if package["name"] in ROOTS], set()
    while pending:
        if (key := pending.pop()) not in seen:
            seen.add(key)
            pending += [one["pkg"] for one in needs[key] if any(use["kind"] is None for use in one["dep_kinds"])]
    return [packages[key] for key in sorted(seen) if packages[key]["source"]]


def main() -> None:
    owners: dict[str, list[str]] = {}
    for crate in crates():
        entries = sorted(Path(crate["manifest_path"]).parent.iterdir())
        files = [path for path in entries if path.is_file() and path.name.lower().startswith(NAMES)]
        authors = ", ".join(crate["authors"]) or f"the authors of {crate['name']}"
        texts = [path.read_text(errors="replace").strip() for path in files]
        for text in texts or [f"By {authors}. The crate has no licence file; see {crate['repository']}."]:
            owners.setdefault(text, []).append(f"{crate['name']} {crate['version']} ({crate['license']})")
    for text, names in owners.items():
        print("=" * 80, *names, "-" * 80, text, "", sep="\n")


if __name__ == "__main__":
    main()
