#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Check that a tree of C files depends on itself only downward.

A layer is a folder of the tree. The layer "." is the C files directly in the
tree; the headers there lie below every layer. A call is any use of a symbol
that another object defines, so taking a function's address is one too.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

LARGEST_CIRCLE = 3
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">]+)[">]', re.MULTILINE)

# Each file's place in the order of the layers.
Heights = dict[Path, int]
# For each C file, the symbols that it uses and the files that define them.
Calls = dict[Path, dict[str, Path]]


def heights_of(files: list[Path], tree: Path, layers: list[str]) -> Heights:
    """Leaves out the files that are in no layer."""
    heights = {}
    for file in files:
        folder = "." if file.parent == tree else file.relative_to(tree).parts[0]
        if folder == "." and file.suffix == ".h":
            heights[file] = -1
        elif folder in layers:
            heights[file] = layers.index(folder)
    return heights


def symbols(path: Path, which: str) -> list[str]:
    result = subprocess.run(["nm", "--portability", "--extern-only", which, path],
                            stdout=subprocess.PIPE, text=True, check=False)
    if result.returncode:
        sys.exit(f"{path}: cannot read its symbols; is its source built?")
    return [line.split()[0] for line in result.stdout.splitlines()]


def calls_of(objects: dict[Path, Path]) -> Calls:
    homes = {symbol: source for source, path in objects.items()
             for symbol in symbols(path, "--defined-only")}
    return {source: {symbol: homes[symbol] for symbol in symbols(path, "--undefined-only")
                     if symbol in homes}
            for source, path in objects.items()}


def upward_calls(calls: Calls, heights: Heights) -> Iterator[str]:
    for source, used in calls.items():
        for symbol, home in used.items():
            if heights[home] > heights[source]:
                yield f"{source}: calls up to {symbol} in {home}"


def upward_includes(heights: Heights, folders: list[Path]) -> Iterator[str]:
    known = {file.resolve(): file for file in heights}
    for file in heights:
        for name in INCLUDE.findall(file.read_text(encoding="utf-8", errors="replace")):
            guesses = ((folder / name).resolve() for folder in (file.parent, *folders))
            header = next((known[guess] for guess in guesses if guess in known), None)
            if header and heights[header] > heights[file]:
                yield f"{file}: includes {header}, which lies above it"


def reached_from(start: Path, calls: Calls) -> set[Path]:
    reached, waiting = {start}, [start]
    while waiting:
        new = set(calls[waiting.pop()].values()) - reached
        reached |= new
        waiting += new
    return reached


def large_circles(calls: Calls) -> Iterator[str]:
    """A circle is a set of files each of which reaches all the others."""
    reach = {source: reached_from(source, calls) for source in calls}
    for source in calls:
        circle = sorted(other for other in reach[source] if source in reach[other])
        if source == circle[0] and len(circle) > LARGEST_CIRCLE:
            yield f"a circle of {len(circle)} files: {' '.join(map(str, circle))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tree", type=Path, help="the folder of the sources")
    parser.add_argument("objects", type=Path, help="that of their objects, laid out alike")
    parser.add_argument("layers", nargs="+", help="the lowest first")
    parser.add_argument("--without", type=Path, action="append", default=[], metavar="FILE",
                        help="a file of the tree that is no part of the program")
    options = parser.parse_args()
    tree: Path = options.tree

    files = sorted(set(tree.rglob("*.[ch]")) - set(options.without))
    if not files:
        sys.exit(f"{tree}: no C files")
    heights = heights_of(files, tree, options.layers)
    calls = calls_of({file: options.objects / file.relative_to(tree).with_suffix(".o")
                      for file in heights if file.suffix == ".c"})
    faults = [
        *(f"{file}: is in none of the layers: {' '.join(options.layers)}"
          for file in files if file not in heights),
        *upward_calls(calls, heights),
        *upward_includes(heights, [tree / layer for layer in (".", *options.layers)]),
        *large_circles(calls),
    ]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
