# SPDX-License-Identifier: MIT
"""The chart: a dot for each median time, on a logarithmic scale."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass
from html import escape

from model import BOOST, POOL, Cell, Figure, Results, Row
from table import TIMES, duration
from transfers import BARE, ISOLATED

# Told apart with any kind of colour vision; the dots are labelled as well.
COLOURS = {POOL: "#0072b2", ISOLATED: "#56b4e9", BOOST: "#d55e00", "glibc": "#009e73",
           "mimalloc": "#cc79a7", "iceoryx": "#e69f00", "memfd": "#555555",
           "pipe copy": "#999999", BARE: "#000000"}
MARGIN, NAMES, PANEL, GAP, TOP, LINE = 16, 104, 330, 70, 84, 15
WIDTH = MARGIN + NAMES + len(TIMES) * (PANEL + GAP)


@dataclass(frozen=True)
class Axis:
    """Whole powers of ten, across one panel."""

    left: int
    low: int
    high: int

    def x(self, ns: float) -> float:
        return self.left + PANEL * (math.log10(ns) - self.low) / (self.high - self.low)


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def grid(axis: Axis, title: str, bottom: int) -> list[str]:
    parts = [text(axis.left, TOP - 30, title, 'font-weight="bold" font-size="13"')]
    for power in range(axis.low, axis.high + 1):
        x = axis.x(10**power)
        parts.append(f'<path d="M{x:.0f} {TOP - 4}V{bottom}" stroke="#e6e6e6"/>')
        parts += [text(x, y, duration(10**power), 'text-anchor="middle" fill="#666"')
                  for y in (TOP - 10, bottom + 14)]
    return parts


def dot(axis: Axis, y: int, ns: float, colour: str) -> list[str]:
    x = axis.x(ns)
    return [f'<path d="M{axis.left} {y}H{x:.1f}" stroke="{colour}" opacity=".35"/>',
            f'<circle cx="{x:.1f}" cy="{y}" r="4" fill="{colour}"/>',
            text(x + 8, y + 4, duration(ns))]


def chart(rows: list[Row], results: Results, names: dict[Figure, str]) -> str:
    charted = {row.name for row in rows}
    medians = {cell: statistics.median(samples) for cell, samples in results.items()
               if cell.row in charted and cell.figure in TIMES and not cell.tail}
    low = math.floor(math.log10(min(medians.values())))
    high = math.floor(math.log10(max(medians.values()))) + 1
    axes = {figure: Axis(MARGIN + NAMES + index * (PANEL + GAP), low, high)
            for index, figure in enumerate(TIMES)}

    marks, y = [], TOP
    for row in rows:
        if not any(cell.row == row.name for cell in medians):
            continue
        y += LINE
        marks.append(text(MARGIN, y, row.title, 'font-weight="bold"'))
        for subject in dict.fromkeys(j.subject for j in row.jobs if j.subject in COLOURS):
            y += LINE
            marks.append(text(MARGIN + NAMES - 8, y, subject, 'text-anchor="end"'))
            for figure, axis in axes.items():
                if ns := medians.get(Cell(row.name, subject, figure)):
                    marks += dot(axis, y - 4, ns, COLOURS[subject])
        y += LINE // 2

    title = "Median time for one operation: logarithmic, further left is faster"
    return "\n".join([
        "<!-- SPDX-License-Identifier: MIT -->",
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 28}" '
        f'viewBox="0 0 {WIDTH} {y + 28}" font-family="sans-serif" font-size="11" fill="#222">',
        f"<title>{title}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        text(MARGIN, 26, title, 'font-size="15" font-weight="bold"'),
        *(part for figure, axis in axes.items() for part in grid(axis, names[figure], y)),
        *marks, "</svg>\n"])
