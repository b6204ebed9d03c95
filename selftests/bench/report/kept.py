# SPDX-License-Identifier: MIT
"""The part of the plan in which workers share a cache of kept blocks."""

from __future__ import annotations

from model import BOOST, BOTH, POOL, Cell, Figure, Place, Row, Section, Target
from transfers import EVERYWHERE, Work

HEAPS = {POOL: "kept", BOOST: "boost"}


def entry() -> Row:
    row = Row("kept-entry", "Made in one process, freed in another")
    Work("stream", "poll", 48, 3000, steps=128, depth=256).add(row, EVERYWHERE, HEAPS)
    row.faster(Figure.NATIVE, BOOST, 5)
    row.within(Figure.INSTRUCTIONS, BOOST, 1 / 3)
    row.limit(Figure.CALLS, "under", 0.01)
    return row


def table(name: str, title: str, written: int) -> list[Row]:
    one = Row(f"kept-{name}-1", f"One worker, {title}")
    two = Row(f"kept-{name}-2", f"Two workers, {title}")
    for row, work in (one, "one"), (two, "two"):
        for subject, heap in HEAPS.items():
            row.run(subject, BOTH, f"cache-{heap}",
                    f"-s {64 if subject == POOL else 8} {work} {written}")
    two.targets = [Target("{} times one's throughput", "at least", 1.7,
                          (Cell(one.name, POOL, figure),), Cell(two.name, POOL, figure))
                   for figure in (Figure.NATIVE, Figure.GUEST)]
    return [one, two]


def shift() -> Row:
    row = Row("kept-shift", "Sizes shift")
    for subject, heap in HEAPS.items():
        row.run(subject, [Place.GUEST], f"cache-{heap}", "shift -")
    row.limit(Figure.MEMORY, "at least", 0.85)
    return row


def section() -> Section:
    return Section("A shared cache", "For one kept entry of 48 to 3,000 B and its free. Workers "
                   "replace random entries of one table, and their time is the elapsed time over "
                   "the operations of both. Where sizes shift, the figure is the share of the "
                   "heap that live values fill at the first refusal.",
                   [entry(), *table("filled", "entries filled", 3000),
                    *table("bare", "one byte written", 1), shift()])
