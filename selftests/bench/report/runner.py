# SPDX-License-Identifier: MIT
"""Running jobs, on this machine and in guests, and collecting their figures."""

from __future__ import annotations

import os
import subprocess
import sys
import time

from plan import Cell, Figure, Job, Place, Results

HAS_MODULE = os.path.exists("/dev/mempool")
GUEST_SECONDS = 3000
# Subjects take turns, so that a slow spell of the machine falls on them all.
ROUNDS = 5
CLOCKS = {Place.NATIVE: Figure.NATIVE, Place.GUEST: Figure.GUEST,
          Place.ICOUNT: Figure.INSTRUCTIONS}
LABELS = {"calls": Figure.CALLS, "memory": Figure.MEMORY, "private": Figure.PRIVATE}


def say(message: str) -> None:
    print(f"bench: {message}", file=sys.stderr, flush=True)


def is_timed(job: Job) -> bool:
    return not job.program.startswith("memory-")


def native_jobs(jobs: list[Job]) -> list[Job]:
    """Leave out what this machine cannot run."""
    if not HAS_MODULE:
        jobs = [job for job in jobs if not job.program.endswith("-isolated")]
    if any(job.wrapper for job in jobs) and subprocess.run(
            ["unshare", "--map-root-user", "--mount", "true"], check=False).returncode:
        say("no user namespaces for its daemon, so iceoryx is measured in the guest only")
        jobs = [job for job in jobs if not job.wrapper]
    return jobs


def command(job: Job) -> str:
    program = job.program
    if job.place is Place.NATIVE and not HAS_MODULE:
        program = program.replace("-mempool", "-standin")
    # Counting needs root, which only a guest is sure to have.
    count = "-c" if job.place is not Place.NATIVE and is_timed(job) else ""
    return f"{job.wrapper} build/bench/{program} {count} {job.arguments}".strip()


def start(place: Place, jobs: list[Job]) -> subprocess.Popen[str]:
    script = "".join(f"echo job {index}; {command(job)} && echo done\n"
                     for index, job in enumerate(jobs)) + "true"
    shell = ["bash", "-c"] if place is Place.NATIVE else ["selftests/vm/run"]
    settings = {"TIMEOUT": str(GUEST_SECONDS), "ICOUNT": str(int(place is Place.ICOUNT))}
    return subprocess.Popen([*shell, script], env=os.environ | settings, text=True,
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)


def run(place: Place, jobs: list[Job], results: Results) -> bool:
    """Add the jobs' figures to `results`, and tell whether all went well."""
    if place is Place.NATIVE:
        jobs = native_jobs(jobs)
    if place is not Place.ICOUNT:
        jobs = jobs + [job for job in jobs if is_timed(job)] * (ROUNDS - 1)
    if not jobs:
        return True
    say(f"{place.value}: {len(jobs)} runs")
    figures = LABELS | {"time": CLOCKS[place]}
    unfinished = dict(enumerate(jobs))
    began = time.monotonic()
    index = 0
    with start(place, jobs) as process:
        for line in process.stdout or ():
            label, _, values = line.strip().partition(" ")
            if label == "job":
                index = int(values)
            elif label == "done":
                del unfinished[index]
            elif label in figures:
                cell = Cell(jobs[index].row, jobs[index].subject, figures[label])
                results.setdefault(cell, []).extend(map(float, values.split()))
            else:
                say(line.rstrip())
    for job in unfinished.values():
        say(f"{place.value}: failed: {command(job)}")
    say(f"{place.value}: took {time.monotonic() - began:.0f} s")
    return not unfinished and not process.returncode
