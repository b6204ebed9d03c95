# SPDX-License-Identifier: MIT
"""The one screen of figures that opens the page, and that the README repeats."""

from __future__ import annotations

import statistics

from model import BOOST, POOL, Cell, Figure, Results, Section
from table import duration, layout, number, verdict
from transfers import ICEORYX

SUBJECTS = (POOL, BOOST, ICEORYX)
HEADLINES = {
    "stream-small": "a message of 48 to 3,000 B, through a channel",
    "stream-frame": "a 1080p frame, through a channel",
    "kept-entry": "a cache entry of 48 to 3,000 B, freed by another process",
    "trip-small": "a blocking round trip; only mempool spins before it sleeps",
}
MEASURES = {Figure.NATIVE: "native time", Figure.INSTRUCTIONS: "instructions, emulated"}


def median(results: Results, cell: Cell) -> float | None:
    return statistics.median(results[cell]) if cell in results else None


def line(title: str, row: str, subjects: tuple[str, ...], figure: Figure,
         results: Results) -> list[str]:
    show = duration if figure is Figure.NATIVE else number
    values = [median(results, Cell(row, subject, figure)) for subject in subjects]
    return [title, MEASURES[figure], *("-" if v is None else show(v) for v in values)]


def worst(sections: list[Section], results: Results) -> list[list[str]]:
    """Where any of the pool's columns lies furthest behind Boost."""
    behind = [(ours / theirs, f"{section.title}, {row.title}", row.name, job.subject, figure)
              for section in sections for row in section.rows for job in row.jobs
              if any(word in job.subject for word in ("pool", "inbox")) for figure in MEASURES
              if (ours := median(results, Cell(row.name, job.subject, figure)))
              and (theirs := median(results, Cell(row.name, BOOST, figure)))]
    if not behind:
        return []
    _, title, name, subject, figure = max(behind, key=lambda item: item[0])
    where = title.lower() if subject == POOL else f"{title.lower()}, {subject}"
    return [line(f"the worst row: {where}", name, (subject, *SUBJECTS[1:]), figure, results)]


def headlines(sections: list[Section], results: Results) -> str:
    lines = [["Work", "Figure", *SUBJECTS]]
    for row, title in HEADLINES.items():
        measured = [figure for figure in MEASURES if Cell(row, POOL, figure) in results]
        lines += [line("" if index else title, row, SUBJECTS, figure, results)
                  for index, figure in enumerate(measured)]
    return layout(lines + worst(sections, results))


def targets(sections: list[Section], results: Results) -> str:
    judged = [(section, row, target, target.is_met(value))
              for section in sections for row in section.rows for target in row.targets
              if (value := target.value(results)) is not None]
    missed = [f"- {section.title}, {row.title}, {target.cells[0].figure.value}: "
              + verdict(target, results) for section, row, target, met in judged if not met]
    count = f"Targets met: {len(judged) - len(missed)} of {len(judged)}."
    return "\n".join([count, "", *missed]).strip()
