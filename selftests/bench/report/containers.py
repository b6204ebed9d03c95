# SPDX-License-Identifier: MIT
"""The containers of the C++ header, beside Boost's."""

from __future__ import annotations

from model import BOOST, POOL, Figure, Place, Row, Section


def shared_map() -> Section:
    rows = []
    for entries in 1000, 100000:
        row = Row(f"map-{entries}", f"{entries:,} entries")
        arguments = f"-s 32 {entries}"
        row.run(POOL, list(Place), "map-mempool", arguments, needs_module=True)
        row.run(BOOST, list(Place), "map-boost", arguments)
        row.faster(Figure.GUEST, BOOST, 2)
        row.faster(Figure.INSTRUCTIONS, BOOST, 2)
        rows.append(row)
    return Section("A shared map of strings",
                   "For erasing a random entry and inserting a new one, with a key of 32 B and "
                   "a value of 32 to 256 B. One process, and no lock around either map.", rows)
