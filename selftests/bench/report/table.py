# SPDX-License-Identifier: MIT
"""The results as Markdown tables, padded so that a terminal can show them too."""

from __future__ import annotations

import statistics
from dataclasses import replace

from model import Cell, Figure, Results, Row, Section, Target

TIMES = (Figure.NATIVE, Figure.GUEST)


def number(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if value >= 99.95:
        return f"{value:,.0f}"
    return f"{value:.3g}" if value >= 0.001 or not value else f"{value:.6f}".rstrip("0")


def duration(ns: float) -> str:
    for unit, scale in ("ms", 1e6), ("µs", 1e3):
        if ns >= scale:
            return f"{number(ns / scale)} {unit}"
    return f"{number(ns)} ns"


def entry(results: Results, cell: Cell) -> str:
    samples = results.get(cell)
    if not samples:
        return "-"
    median = statistics.median(samples)
    show = duration if cell.figure in TIMES else number
    text = show(median)
    if len(samples) > 1:
        low, _, high = statistics.quantiles(samples, method="inclusive")
        text += f" ±{(high - low) / 2 / median:.0%}"
    if tails := results.get(replace(cell, tail=True)):
        text += f", p99 {show(statistics.median(tails))}"
    return text


def verdict(target: Target, results: Results) -> str:
    wanted = target.text.format(f"{target.relation} {number(target.bound)}")
    value = target.value(results)
    if value is None:
        return f"{wanted}: not measured"
    return f"{wanted}: {number(value)}, {'met' if target.is_met(value) else '**missed**'}"


def subjects_of(section: Section) -> list[str]:
    return list(dict.fromkeys(job.subject for row in section.rows for job in row.jobs))


def lines_of(row: Row, subjects: list[str], results: Results,
             names: dict[Figure, str]) -> list[list[str]]:
    lines: list[list[str]] = []
    for figure in Figure:
        cells = [Cell(row.name, subject, figure) for subject in subjects]
        if not any(cell in results for cell in cells):
            continue
        verdicts = [verdict(target, results) for target in row.targets
                    if target.cells[0].figure is figure]
        if figure is Figure.IOCTLS and not verdicts:
            continue
        lines.append(["" if lines else row.title, names[figure],
                      *(entry(results, cell) for cell in cells), "; ".join(verdicts)])
    return lines


def layout(lines: list[list[str]]) -> str:
    """The first line is the heading. A column with nothing under it is left out."""
    columns = [column for column in zip(*lines) if any(column[1:])]
    padded = []
    for heading, *texts in columns:
        width = max(map(len, (heading, *texts)))
        padded.append([text.ljust(width) for text in (heading, "-" * width, *texts)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*padded))


def tables(sections: list[Section], results: Results, names: dict[Figure, str]) -> str:
    parts = []
    for section in sections:
        subjects = subjects_of(section)
        lines = [line for row in section.rows
                 for line in lines_of(row, subjects, results, names)]
        if lines:
            heading = ["Work", "Figure", *subjects, "Target"]
            parts += [f"### {section.title}", section.note, layout([heading, *lines])]
    return "\n\n".join(parts)
