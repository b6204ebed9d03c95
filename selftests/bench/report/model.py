# SPDX-License-Identifier: MIT
"""What a plan is made of: sections of rows, with their jobs and targets."""

from __future__ import annotations

import enum
import statistics
from dataclasses import dataclass, field

POOL = "mempool"
BOOST = "Boost"


class Figure(enum.Enum):
    NATIVE = "native"
    GUEST = "guest"
    INSTRUCTIONS = "instructions"
    MEMORY = "memory"
    PRIVATE = "of which private"
    CALLS = "system calls"
    IOCTLS = "of which ioctls"
    FAULTS = "page faults"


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
    needs_module: bool = False


@dataclass(frozen=True)
class Cell:
    """The samples of one figure, or with `tail` of its 99th percentile."""

    row: str
    subject: str
    figure: Figure
    tail: bool = False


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
            wrapper: str = "", needs_module: bool = False) -> None:
        self.jobs += [Job(self.name, subject, place, program, arguments, wrapper, needs_module)
                      for place in places]

    def faster(self, figure: Figure, peer: str, times: float) -> None:
        self.targets.append(Target(f"{{}} times {peer}'s speed", "at least", times,
                                   (Cell(self.name, peer, figure),),
                                   Cell(self.name, POOL, figure)))

    def within(self, figure: Figure, peer: str, times: float, subject: str = POOL) -> None:
        prefix = "" if subject == POOL else f"{subject} "
        self.targets.append(Target(f"{prefix}{{}} times {peer}'s", "at most", times,
                                   (Cell(self.name, subject, figure),),
                                   Cell(self.name, peer, figure)))

    def limit(self, figure: Figure, relation: str, bound: float, subject: str = POOL) -> None:
        prefix = "" if subject == POOL else f"{subject} "
        self.targets.append(Target(f"{prefix}{{}}", relation, bound,
                                   (Cell(self.name, subject, figure),)))


@dataclass
class Section:
    title: str
    note: str
    rows: list[Row]


BOTH = [Place.NATIVE, Place.GUEST]
