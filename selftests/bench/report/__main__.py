# SPDX-License-Identifier: MIT
"""Run the benchmarks and print the tables. A whole run also rewrites the docs."""

from __future__ import annotations

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path

import machine
import plan
import runner
from chart import chart
from headlines import headlines, targets
from model import Place, Results, Row
from table import tables

PAGE = Path("docs/performance.md")
CHART = Path("docs/performance.svg")
README = Path("README.md")
CHARTED = ("churn", "batch", "remote", "handover", "frame", "stream", "trip")


def words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def matches(row: Row, pattern: str) -> bool:
    return fnmatch(row.name, pattern) or fnmatch(row.name, f"{pattern}-*")


def select(rows: list[Row], patterns: list[str]) -> list[Row]:
    for pattern in patterns:
        if not any(matches(row, pattern) for row in rows):
            sys.exit(f"bench: no row is called '{pattern}'; there are: "
                     + " ".join(row.name for row in rows))
    return [row for row in rows if any(matches(row, p) for p in patterns or ["*"])]


def rewrite(page: Path, part: str, text: str) -> None:
    begin, end = f"<!-- make bench: {part} -->", "<!-- make bench: end -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        sys.exit(f"bench: {page} has lost its markers")
    page.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}", encoding="utf-8")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("--traces", type=Path, required=True, help="a folder of traces")
    parser.add_argument("--recorded", type=Path, required=True,
                        help="a folder of traces that nothing was tuned on")
    parser.add_argument("--only", type=words, default=[], help="rows, or patterns for them")
    parser.add_argument("--where", type=words, default=[], help="native, guest, icount")
    options = parser.parse_args()
    if set(options.where) - {place.value for place in Place}:
        parser.error("the places are native, guest and icount")
    return options


def main() -> None:
    options = parse_options()
    traces = plan.find_traces(options.traces)
    sections = plan.sections(traces, plan.find_traces(options.recorded))
    rows = select([row for section in sections for row in section.rows], options.only)

    hardware = machine.describe()
    results: Results = {}
    succeeded = True
    for place in [Place(name) for name in options.where] or list(Place):
        jobs = [job for row in rows for job in row.jobs if job.place is place]
        succeeded &= runner.run(place, jobs, results)

    names = machine.figure_names()
    report = f"{hardware}\n\n{tables(sections, results, names)}"
    if not traces:
        report += "\n\n`TRACES` held no traces, so their rows are left out."
    verdicts = targets(sections, results)
    print(f"{report}\n\n{verdicts}")
    if not succeeded:
        sys.exit("bench: some runs failed")
    if not options.only and not options.where:
        summary = headlines(sections, results)
        rewrite(PAGE, "summary", f"{summary}\n\n{verdicts}")
        rewrite(PAGE, "tables", report)
        rewrite(README, "summary", summary)
        charted = [row for row in rows if any(matches(row, name) for name in CHARTED)]
        CHART.write_text(chart(charted, results, names), encoding="utf-8")


if __name__ == "__main__":
    main()
