# SPDX-License-Identifier: MIT
"""What is measured, beside which peers, and against which targets."""

from __future__ import annotations

from pathlib import Path
from shlex import quote

import arrays
import containers
import kept
import preload
import transfers
from model import BOOST, BOTH, POOL, Cell, Figure, Place, Row, Section, Target

FEW = "1,000 blocks"
MANY = "1,000,000 blocks"

HEAPS = {POOL: "mempool", BOOST: "boost", "glibc": "glibc", "mimalloc": "mimalloc"}
SIZES = {"small": ("16 to 1,024 B", "16 1024"), "large": ("4 to 64 KiB", "4096 65536")}
TUNED_ON = ("cc1", "perl", "sqlite")
MINIMALLOC = "minimalloc-"


def allocation_row(work: str, title: str, size: str) -> Row:
    label, limits = SIZES[size]
    row = Row(f"{work}-{size}", f"{title}, {label}")
    for subject, heap in HEAPS.items():
        steps = 32 if subject == BOOST else 256
        row.run(subject, BOTH, f"allocate-{heap}", f"-s {steps} {work} {limits}")
    row.run("memfd", BOTH, "allocate-memfd", f"{work} {limits}")

    row.faster(Figure.NATIVE, BOOST, 15 if size == "small" else 5)
    row.faster(Figure.GUEST, BOOST, 10 if size == "small" else 3)
    if size == "small":
        row.within(Figure.NATIVE, "glibc", 1.5)
    row.limit(Figure.CALLS, "under", 0.01)
    return row


def allocation() -> Section:
    works = {"churn": "Churn", "batch": "Batch", "remote": "Freed by another thread"}
    return Section("Allocate and free", "For one allocation and its free.",
                   [allocation_row(work, title, size)
                    for size in SIZES for work, title in works.items()])


def scaling() -> Section:
    label, limits = SIZES["small"]
    one = Row("processes-1", "One process")
    two = Row("processes-2", "Two processes")
    for row, work in (one, "churn"), (two, "pair"):
        for subject, heap in HEAPS.items():
            steps = 16 if subject == BOOST else 256
            row.run(subject, BOTH, f"allocate-{heap}", f"-s {steps} {work} {limits}")
    two.targets = [Target("{} times one's throughput", "at least", 1.8,
                          (Cell(one.name, POOL, figure),), Cell(two.name, POOL, figure))
                   for figure in (Figure.NATIVE, Figure.GUEST)]
    return Section("Two processes on one pool",
                   f"Churn, {label}: elapsed time over the operations of all processes. "
                   "glibc and mimalloc share nothing, so they show the machine's limit.",
                   [one, two])


def crowd() -> Section:
    rows = []
    for policy in "best-fit", "first-fit", "buddy":
        row = Row(f"crowd-{policy}", policy)
        for subject, blocks in (FEW, 1000), (MANY, 1000000):
            row.run(subject, [Place.NATIVE, Place.ICOUNT], "crowd-mempool",
                    f"-s 16 {policy} {blocks}")
        row.targets.append(Target("{} times as many", "at most", 2,
                                  (Cell(row.name, MANY, Figure.INSTRUCTIONS),),
                                  Cell(row.name, FEW, Figure.INSTRUCTIONS)))
        rows.append(row)
    return Section("A fragmented pool", "One allocation of 16 to 256 B and one free, by "
                   "ioctl, with no fast pools and a hole for every four live blocks.", rows)


def replay(traces: dict[str, Path]) -> Section:
    rows = []
    for name, path in traces.items():
        row = Row(f"trace-{name}", name)
        for subject, heap in HEAPS.items():
            steps = 1 if subject == BOOST else 3
            row.run(subject, BOTH, f"replay-{heap}", f"-s {steps} {quote(str(path))}")
        if name.startswith(MINIMALLOC):
            row.within(Figure.NATIVE, BOOST, 5)
        rows.append(row)
    return Section("Traces", "For one allocation and its free, with the trace played "
                   "again and again.", rows)


def footprint_rows(traces: dict[str, Path], group: str = "", bound: float = 0) -> list[Row]:
    """With a bound, the last row has it as a target for the mean of them all."""
    rows = []
    for name, path in traces.items():
        row = Row(f"footprint-{name}", name)
        for subject in POOL, BOOST:
            row.run(subject, [Place.GUEST], f"memory-{HEAPS[subject]}",
                    f"footprint {quote(str(path))}")
        rows.append(row)
    if rows and bound:
        rows[-1].targets.append(Target(f"{{}} as the mean of {group}", "at least", bound,
                                       tuple(Cell(r.name, POOL, Figure.MEMORY) for r in rows)))
    return rows


def footprint(traces: dict[str, Path], recorded: dict[str, Path]) -> Section:
    tuned = {name: path for name, path in traces.items() if name in TUNED_ON}
    hard = {name: path for name, path in traces.items() if name.startswith(MINIMALLOC)}
    others = {name: path for name, path in traces.items() if name not in tuned | hard}
    untuned = {f"untuned-{name}": path for name, path in recorded.items()}
    return Section("Footprint", "Peak live bytes over `peak_footprint_bytes`, or for Boost "
                   "over the highest address reached. Higher is better. The counts are for "
                   "one allocation and its free, from a cold start.",
                   [*footprint_rows(tuned, ", ".join(tuned), 0.90),
                    *footprint_rows(untuned, "the untuned programs", 0.85),
                    *footprint_rows(hard, "the minimalloc traces", 0.70),
                    *footprint_rows(others)])


def bookkeeping() -> Section:
    rows = []
    for size in 16, 64, 256, 1024:
        row = Row(f"bookkeeping-{size}", f"Blocks of {size:,} B")
        row.run(POOL, [Place.GUEST], "memory-mempool", f"bookkeeping {size}")
        row.run(BOOST, [Place.NATIVE], "memory-boost", f"bookkeeping {size}")
        row.limit(Figure.MEMORY, "under", 4)
        rows.append(row)
    row = Row("bookkeeping-kept", "Kept blocks of 256 B")
    row.run(POOL, [Place.GUEST], "memory-kept", "bookkeeping 256")
    row.limit(Figure.MEMORY, "under", 8)
    return Section("Bookkeeping", "Bytes for each of 1,000,000 blocks: `metadata_bytes`, or "
                   "Boost's headers, plus the private memory that the process has touched.",
                   [*rows, row])


def find_traces(folder: Path) -> dict[str, Path]:
    """Those that the pool was tuned on come first."""
    paths = {path.name.split(".trace")[0]: path for path in folder.glob("*.trace*")}
    return dict(sorted(paths.items(), key=lambda item: (item[0] not in TUNED_ON, item)))


def sections(traces: dict[str, Path], recorded: dict[str, Path]) -> list[Section]:
    return [allocation(), scaling(), *transfers.sections(), kept.section(),
            containers.shared_map(), arrays.section(), crowd(), preload.section(),
            replay(traces), footprint(traces, recorded), bookkeeping()]
