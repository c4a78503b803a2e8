"""Fails if a crate that users build has a licence that is not permissive, or needs a later Rust than we state.

Only the command line may use crates under the MPL.
"""

import re
import subprocess
import sys
import tomllib
from json import loads
from pathlib import Path

PERMISSIVE = {"0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MIT", "Unicode-3.0", "Unlicense", "Zlib"}


def is_permissive(expression: str) -> bool:
    """Whether an SPDX expression can be met with permissive licences alone."""
    while group := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(group[0], "MIT" if is_permissive(group[1]) else "other")
    choices = re.split(r" OR | ?/ ?", expression)
    return any(all(name in PERMISSIVE for name in choice.split(" AND ")) for choice in choices)


def version(text: str) -> list[int]:
    return [int(part) for part in text.split(".")[:2]]


def cargo(*arguments: str) -> str:
    return subprocess.run(["cargo", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


def built_with(features: set[str]) -> set[tuple[str, ...]]:
    chosen = ["--no-default-features", "--features", ",".join(features)]
    tree = cargo("tree", "--edges", "normal,build", "--prefix", "none", *chosen)
    return {tuple(line.split()[:2]) for line in tree.splitlines()}


def main() -> None:
    manifest = tomllib.loads(Path("Cargo.toml").read_text())
    stated, features = manifest["package"]["rust-version"], set(manifest["features"])
    used, in_library = built_with(features), {name for name, _ in built_with(features - {"cli", "default"})}
    host = subprocess.run(["rustc", "--print", "host-tuple"], check=True, stdout=subprocess.PIPE, text=True).stdout
    metadata = cargo("metadata", "--all-features", "--format-version", "1", "--filter-platform", host.strip())
    known = loads(metadata)["packages"]
    crates = [crate for crate in known if (crate["name"], f"v{crate['version']}") in used]
    checked = [c for c in crates if c["license"] != "MPL-2.0" or c["name"] in in_library]
    faults = [f"{c['name']} is under {c['license']}" for c in checked if not is_permissive(c["license"] or "none")]
    faults += [
        f"{c['name']} needs Rust {c['rust_version']}"
        for c in crates
        if version(c["rust_version"] or "0") > version(stated)
    ]
    if faults or len(crates) != len(used):
        sys.exit("\n".join(faults) or "cargo's tree and metadata disagree")
    print(f"{len(checked)} of {len(crates)} crates are permissively licensed, and none needs more than Rust {stated}")


if __name__ == "__main__":
    main()
