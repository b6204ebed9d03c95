# SPDX-License-Identifier: MIT
"""What is measured, beside which peers, and against which targets."""

from __future__ import annotations

import enum
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from shlex import quote

POOL = "mempool"
BOOST = "Boost"
ISOLATED = "isolated pool"
BOUNCE = "mempool, block returned"
FEW = "1,000 blocks"
MANY = "1,000,000 blocks"

HEAPS = {POOL: "mempool", BOOST: "boost", "glibc": "glibc", "mimalloc": "mimalloc"}
SIZES = {"small": ("16 to 1,024 B", "16 1024"), "large": ("4 to 64 KiB", "4096 65536")}
FOOTPRINT_TRACES = ("cc1", "perl", "sqlite")


class Figure(enum.Enum):
    NATIVE = "native"
    GUEST = "guest"
    INSTRUCTIONS = "instructions"
    CALLS = "system calls"
    MEMORY = "memory"
    PRIVATE = "of which private"


class Place(enum.Enum):
    NATIVE = "native"
    GUEST = "guest"
    ICOUNT = "icount"


@dataclass(frozen=True)
class Job:
    """One program of build/bench, run in one place."""

    row: str
    subject: str
    place: Place
    program: str
    arguments: str
    wrapper: str = ""


@dataclass(frozen=True)
class Cell:
    row: str
    subject: str
    figure: Figure


Results = dict[Cell, list[float]]


@dataclass(frozen=True)
class Target:
    """A bound on the mean of some cells, or on its ratio to another cell.

    It is shown beside the figure of its cells; `text` has a {} for the bound.
    """

    text: str
    relation: str
    bound: float
    cells: tuple[Cell, ...]
    over: Cell | None = None

    def value(self, results: Results) -> float | None:
        if any(cell and cell not in results for cell in (*self.cells, self.over)):
            return None
        mean = statistics.mean(statistics.median(results[c]) for c in self.cells)
        return mean / statistics.median(results[self.over]) if self.over else mean

    def is_met(self, value: float) -> bool:
        return {
            "at least": value >= self.bound,
            "at most": value <= self.bound,
            "under": value < self.bound,
        }[self.relation]


@dataclass
class Row:
    name: str
    title: str
    jobs: list[Job] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)

    def run(self, subject: str, places: list[Place], program: str, arguments: str,
            wrapper: str = "") -> None:
        self.jobs += [Job(self.name, subject, place, program, arguments, wrapper)
                      for place in places]

    def faster(self, figure: Figure, peer: str, times: float) -> None:
        self.targets.append(Target(f"{{}} times {peer}'s speed", "at least", times,
                                   (Cell(self.name, peer, figure),),
                                   Cell(self.name, POOL, figure)))


@dataclass
class Section:
    title: str
    note: str
    rows: list[Row]


BOTH = [Place.NATIVE, Place.GUEST]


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
        row.targets.append(Target("{} times glibc's time", "at most", 1.5,
                                  (Cell(row.name, POOL, Figure.NATIVE),),
                                  Cell(row.name, "glibc", Figure.NATIVE)))
    row.targets.append(Target("{}", "under", 0.01, (Cell(row.name, POOL, Figure.CALLS),)))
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


def handover() -> Section:
    row = Row("handover", "Hand over 1 MiB")
    work = f"-s 32 handover {1 << 20}"
    row.run(POOL, BOTH, "transfer-mempool", work)
    row.run(ISOLATED, BOTH, "transfer-isolated", work)
    row.run("memfd", BOTH, "transfer-memfd", work)
    row.run("pipe copy", BOTH, "transfer-pipe", work)
    row.faster(Figure.GUEST, "memfd", 10)
    return Section("Hand-over", "Allocate, write a byte of each page, send, read a byte "
                   "of each page, free, and acknowledge through a semaphore.", [row])


def round_trip() -> Section:
    small = Row("trip-small", "Round trip, 64 B")
    large = Row("trip-large", "Round trip, 64 MiB")
    for row, size in (small, 64), (large, 64 << 20):
        row.run(POOL, BOTH, "transfer-mempool", f"-s 1000 trip {size}")
        row.run("iceoryx", BOTH, "transfer-iceoryx", f"-s 1000 trip {size}",
                f"selftests/bench/with-roudi {size}")
        row.run(BOUNCE, BOTH, "transfer-mempool", f"-s 1000 bounce {size}")
        row.faster(Figure.GUEST, "iceoryx", 1)
    large.targets.append(Target("{} times the time for 64 B", "at most", 1.2,
                                (Cell(large.name, POOL, Figure.GUEST),),
                                Cell(small.name, POOL, Figure.GUEST)))
    return Section("Blocking round trip",
                   "Each side sleeps until a block comes, reads its first byte, frees it "
                   "and sends a new one. In the last column it sends the same block back, "
                   "which iceoryx cannot do.", [small, large])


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
        rows.append(row)
    return Section("Traces", "For one allocation and its free, with the trace played "
                   "again and again. These have no target.", rows)


def memory_row(name: str, title: str, arguments: str) -> Row:
    row = Row(name, title)
    row.run(POOL, [Place.GUEST], "memory-mempool", arguments)
    row.run(BOOST, [Place.NATIVE], "memory-boost", arguments)
    return row


def footprint(traces: dict[str, Path]) -> Section:
    rows = {name: memory_row(f"footprint-{name}", name, f"footprint {quote(str(path))}")
            for name, path in traces.items()}
    if rows.keys() >= set(FOOTPRINT_TRACES):
        rows[FOOTPRINT_TRACES[-1]].targets.append(Target(
            f"{{}} as the mean of {', '.join(FOOTPRINT_TRACES)}", "at least", 0.85,
            tuple(Cell(rows[name].name, POOL, Figure.MEMORY) for name in FOOTPRINT_TRACES)))
    return Section("Footprint", "Peak live bytes over `peak_footprint_bytes`, or for Boost "
                   "over the highest address reached. Higher is better.", list(rows.values()))


def bookkeeping() -> Section:
    rows = []
    for size in 16, 64, 256, 1024:
        row = memory_row(f"bookkeeping-{size}", f"Blocks of {size:,} B", f"bookkeeping {size}")
        row.targets.append(Target("{}", "under", 4, (Cell(row.name, POOL, Figure.MEMORY),)))
        rows.append(row)
    return Section("Bookkeeping", "Bytes for each of 1,000,000 blocks: `metadata_bytes`, or "
                   "Boost's headers, plus the private memory that the process has touched.", rows)


def find_traces(folder: Path) -> dict[str, Path]:
    """Those that the footprint target is about come first."""
    paths = {path.name.split(".trace")[0]: path for path in folder.glob("*.trace*")}
    return dict(sorted(paths.items(), key=lambda item: (item[0] not in FOOTPRINT_TRACES, item)))


def sections(traces: dict[str, Path]) -> list[Section]:
    return [allocation(), scaling(), handover(), round_trip(), crowd(),
            replay(traces), footprint(traces), bookkeeping()]
