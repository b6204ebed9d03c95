# SPDX-License-Identifier: MIT
"""The malloc library beside glibc, in a program that knows neither."""

from __future__ import annotations

from model import POOL, Figure, Place, Row, Section

MIB = 1 << 20


def row(name: str, title: str, arguments: str, times: float) -> Row:
    result = Row(f"malloc-{name}", title)
    result.run(POOL, [Place.ICOUNT], "ordinary", arguments, "build/bin/mempool run --")
    result.run("glibc", [Place.ICOUNT], "ordinary", arguments)
    result.within(Figure.INSTRUCTIONS, "glibc", times)
    return result


def section() -> Section:
    return Section(
        "The malloc library",
        "Under `mempool run`, and on glibc with its default settings. For one allocation and "
        "its free, with a byte of each page written; or for one fork, whose child frees and "
        "allocates eight blocks and exits.",
        [row("small", "Churn, 16 to 1,024 B", "-s 64 churn 16 1024", 1),
         row("remote", "Freed by another thread, 16 to 1,024 B", "-s 64 remote 16 1024", 1),
         row("large", "Churn, 20 blocks of 5 to 25 MiB", f"-s 16 few {5 * MIB} {25 * MIB}", 1.5),
         row("fork", "Fork, 256 MiB live in blocks of 16 to 1,024 B", "-s 2 fork 16 1024", 1.5)])
