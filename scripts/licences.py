#!/usr/bin/env python3
"""Prints the licence notices of all that is linked into quadmill.

Fails if a dependency has no licence that lets quadmill be offered under MIT OR Apache-2.0.
"""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

PERMISSIVE = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "bzip2-1.0.6",
    "CC0-1.0",
    "ISC",
    "MIT",
    "Unicode-3.0",
    "Zlib",
}
NOTICE = re.compile(r"(LICEN[CS]E|COPYING|NOTICE|COPYRIGHT)", re.IGNORECASE)
# C libraries ship these for their build scripts and as the other side of a dual licence.
NOT_TAKEN = re.compile(r"GNU (LESSER )?GENERAL PUBLIC LICENSE\s+Version")
# Its C code is linked, though the crate is only needed to build.
BUILT_IN = {"openssl-src"}


def is_allowed(expression: str) -> bool:
    """Evaluates an SPDX expression, innermost brackets first."""
    while inner := re.search(r"\(([^()]*)\)", expression):
        verdict = "MIT" if is_allowed(inner[1]) else "refused"
        expression = expression.replace(inner[0], verdict)
    choices = re.split(r" OR |/", expression)
    return any(
        {part.strip() for part in each.split(" AND ")} <= PERMISSIVE for each in choices
    )


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked"]
    return subprocess.check_output(command, cwd=Path(__file__).parent.parent, text=True)


def notices_in(folder: Path) -> list[str]:
    """Bundled C libraries keep theirs a folder or two down."""
    files = (
        file for depth in ("*", "*/*", "*/*/*") for file in sorted(folder.glob(depth))
    )
    named = (file for file in files if NOTICE.match(file.name) and file.is_file())
    texts = (file.read_text(errors="replace").strip() for file in named)
    return [text for text in texts if not NOT_TAKEN.search(text)]


def main() -> None:
    tree = cargo("tree", "--edges", "normal", "--prefix", "none", "--format", "{p}")
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    holders: dict[str, list[str]] = defaultdict(list)
    refused = []
    print("quadmill contains these libraries, under these licences.\n")
    for package in json.loads(cargo("metadata", "--format-version", "1"))["packages"]:
        name = f"{package['name']} v{package['version']}"
        if not package["source"] or (
            name not in linked and package["name"] not in BUILT_IN
        ):
            continue
        notices = notices_in(Path(package["manifest_path"]).parent)
        is_mit = any(
            "Permission is hereby granted, free of charge" in text for text in notices
        )
        licence = package["license"] or ("MIT" if is_mit else "no licence")
        print(f"{name}: {licence}")
        if not is_allowed(licence):
            refused.append(f"{name} ({licence})")
        for text in notices:
            holders[text].append(name)
    for text, names in holders.items():
        print(f"\n{'=' * 100}\n{', '.join(dict.fromkeys(names))}\n\n{text}")
    if refused:
        sys.exit(f"these licences are not known to be permissive: {', '.join(refused)}")


if __name__ == "__main__":
    main()
