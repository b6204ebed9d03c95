# SPDX-License-Identifier: MIT
"""The part of the plan in which NumPy arrays pass between Python processes."""

from __future__ import annotations

from model import POOL, Figure, Place, Row, Section

CHANNEL = "mempool, channel"
COPY = "a copying Queue"
SEGMENTS = "shared_memory"


def section() -> Section:
    row = Row("python-array", "A new 6 MB array")
    ways = {POOL: "queue", CHANNEL: "channel", COPY: "copy", SEGMENTS: "shared_memory"}
    for subject, way in ways.items():
        # The stand-in cannot serve Python, and a peer alone would tell nothing.
        row.run(subject, list(Place), "arrays", f"-s 4 {way}", needs_module=True)
    for figure in Figure.GUEST, Figure.INSTRUCTIONS:
        row.faster(figure, COPY, 5)
        row.faster(figure, SEGMENTS, 1)
    return Section("Python", "One process makes an array, fills it and puts it in a "
                   "`multiprocessing.Queue`. Another reads all of it and acknowledges. "
                   "`shared_memory` has a new segment for each.", [row])
