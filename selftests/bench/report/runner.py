# SPDX-License-Identifier: MIT
"""Running jobs, on this machine and in guests, and collecting their figures."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from model import Cell, Figure, Job, Place, Results

HAS_MODULE = os.path.exists("/dev/mempool")
GUEST_SECONDS = 3000
# Subjects take turns, so that a slow spell of the machine falls on them all.
NATIVE_ROUNDS = 5
CLOCKS = {Place.NATIVE: Figure.NATIVE, Place.GUEST: Figure.GUEST,
          Place.ICOUNT: Figure.INSTRUCTIONS}
LABELS = {"calls": Figure.CALLS, "ioctls": Figure.IOCTLS, "faults": Figure.FAULTS,
          "memory": Figure.MEMORY, "private": Figure.PRIVATE}
ON_STANDIN = re.compile(r"(-(mempool|inbox)|(?<=-channel)|(?<=-kept))$")


def say(message: str) -> None:
    print(f"bench: {message}", file=sys.stderr, flush=True)


def is_timed(job: Job) -> bool:
    return not job.program.startswith("memory-")


def native_jobs(jobs: list[Job]) -> list[Job]:
    """Leave out what this machine cannot run."""
    if not HAS_MODULE:
        jobs = [job for job in jobs if not job.needs_module]
    if any(job.wrapper for job in jobs) and subprocess.run(
            ["unshare", "--map-root-user", "--mount", "true"], check=False).returncode:
        say("no user namespaces for its daemon, so iceoryx is measured in the guest only")
        jobs = [job for job in jobs if not job.wrapper]
    return jobs


def command(job: Job, results: Results, only_count: bool) -> str:
    wrapper, program, options = job.wrapper, job.program, []
    if job.place is Place.NATIVE and not HAS_MODULE:
        program = ON_STANDIN.sub("-standin", program, count=1)
    # Counting needs root, which only a guest is sure to have. The first guest counts.
    if only_count:
        options += ["-c", "-n"]
    if job.place is Place.ICOUNT:
        options.append("-i")
        if Cell(job.row, job.subject, Figure.CALLS) not in results:
            options.append("-c")
        # A daemon needs the priority that -i gives its clients, or they starve it.
        wrapper = wrapper and f"chrt --fifo 1 {wrapper}"
    return " ".join([wrapper, f"build/bench/{program}", *options, job.arguments]).strip()


def start(place: Place, commands: list[str], only_count: bool) -> subprocess.Popen[str]:
    script = "".join(f"echo job {index}; {line} && echo done\n"
                     for index, line in enumerate(commands)) + "true"
    shell = ["bash", "-c"] if place is Place.NATIVE else ["selftests/vm/run"]
    settings = {"TIMEOUT": str(GUEST_SECONDS), "ICOUNT": str(int(place is Place.ICOUNT)),
                "SETUP": "build/bench/hold-counters" if only_count else ""}
    return subprocess.Popen([*shell, script], env=os.environ | settings, text=True,
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)


def run_in_turn(place: Place, jobs: list[Job], results: Results, only_count: bool = False) -> bool:
    commands = [command(job, results, only_count) for job in jobs]
    figures = LABELS | {"time": CLOCKS[place], "tail": CLOCKS[place]}
    unfinished = dict(enumerate(commands))
    index = 0
    with start(place, commands, only_count) as process:
        for line in process.stdout or ():
            label, _, values = line.strip().partition(" ")
            if label == "job":
                index = int(values)
            elif label == "done":
                del unfinished[index]
            elif label in figures:
                cell = Cell(jobs[index].row, jobs[index].subject, figures[label], label == "tail")
                results.setdefault(cell, []).extend(map(float, values.split()))
            else:
                say(line.rstrip())
    for line in unfinished.values():
        say(f"{place.value}: failed: {line}")
    return not unfinished and not process.returncode


def run(place: Place, jobs: list[Job], results: Results) -> bool:
    """Add the jobs' figures to `results`, and tell whether all went well."""
    if place is Place.NATIVE:
        jobs = native_jobs(jobs)
        jobs += [job for job in jobs if is_timed(job)] * (NATIVE_ROUNDS - 1)
    if not jobs:
        return True
    say(f"{place.value}: {len(jobs)} runs")
    began = time.monotonic()
    outcomes = []
    if place is Place.GUEST:
        # Its counters stay on, which slows every system call, so another guest takes the times.
        outcomes.append(run_in_turn(place, jobs, results, only_count=True))
        jobs = [job for job in jobs if is_timed(job)]
    # Guests that count instructions cannot disturb each other.
    rows = list(dict.fromkeys(job.row for job in jobs))
    count = min(int(os.environ.get("GUESTS", 2)) if place is Place.ICOUNT else 1, len(rows))
    shares = [[job for job in jobs if job.row in rows[n::count]] for n in range(count)]
    with ThreadPoolExecutor(max(count, 1)) as threads:
        outcomes += threads.map(lambda share: run_in_turn(place, share, results), shares)
    say(f"{place.value}: took {time.monotonic() - began:.0f} s")
    return all(outcomes)
