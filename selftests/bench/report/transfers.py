# SPDX-License-Identifier: MIT
"""The part of the plan in which blocks pass between processes."""

from __future__ import annotations

from dataclasses import dataclass, replace

from model import BOOST, BOTH, POOL, Cell, Figure, Place, Row, Section, Target

ISOLATED = "isolated pool"
BOUNCE = "inbox, block returned"
BLOCKING = "mempool, blocking"
INBOX = "inbox"
ICEORYX = "iceoryx"
BARE = "bare ring"

CHANNELS = {POOL: "channel", ISOLATED: "channel-isolated"}
PEERS = {BOOST: "boost", ICEORYX: "iceoryx", BARE: "bare"}
EVERYWHERE = list(Place)
FRAME = 1920 * 1080 * 3
TRIP_SIZES = {"small": ("64 B", 64), "large": ("64 MiB", 64 << 20)}
# The stand-in has no isolated pools, and its inboxes can only be slept on.
ON_STANDIN = {("inbox", "sleep"), ("channel", "sleep"), ("channel", "poll")}


@dataclass(frozen=True)
class Work:
    """The arguments of selftests/bench/transfer.c."""

    name: str
    wait: str
    least: int
    most: int
    steps: int
    depth: int = 1
    spokes: int = 1
    tail_steps: int = 0

    def add(self, row: Row, places: list[Place], transports: dict[str, str]) -> None:
        tail = f"-t {self.tail_steps} " if self.tail_steps else ""
        arguments = (f"-s {self.steps} {tail}{self.name} {self.wait} {self.least} {self.most} "
                     f"{self.depth} {self.spokes}")
        # Beside those that wait, each member has one in hand and a publisher its last.
        chunks = (self.depth + 2) * self.spokes + 1
        for subject, transport in transports.items():
            row.run(subject, places, f"transfer-{transport}", arguments,
                    f"selftests/bench/with-roudi {self.most} {chunks}"
                    if subject == ICEORYX else "",
                    needs_module=transport.startswith(("inbox", "channel"))
                    and (transport, self.wait) not in ON_STANDIN)


def handover() -> Section:
    row = Row("handover", "Hand over 1 MiB")
    Work("handover", "sleep", 1 << 20, 1 << 20, steps=32).add(
        row, BOTH, {POOL: "inbox", ISOLATED: "inbox-isolated", BOOST: "boost",
                    "memfd": "memfd", "pipe copy": "pipe"})
    row.faster(Figure.GUEST, "memfd", 10)

    work = Work("handover", "sleep", FRAME, FRAME, steps=16)
    places = [Place.NATIVE, Place.ICOUNT]
    frame = Row("frame", "A 1080p frame")
    work.add(frame, places, {POOL: "inbox", BOOST: "boost"})
    replace(work, steps=4).add(frame, places, {ISOLATED: "inbox-isolated"})
    frame.within(Figure.INSTRUCTIONS, BOOST, 1.5)
    frame.limit(Figure.FAULTS, "at most", 0)
    # Half and a tenth of what release 1.0 needed.
    frame.limit(Figure.INSTRUCTIONS, "at most", 11_200_000, ISOLATED)
    frame.limit(Figure.FAULTS, "at most", 304, ISOLATED)

    mixed = Row("frame-mixed", "70 KB to 6 MiB, six in flight")
    Work("handover", "sleep", 70_000, 6 << 20, steps=128, depth=6).add(
        mixed, places, {POOL: "inbox", BOOST: "boost"})
    mixed.within(Figure.INSTRUCTIONS, BOOST, 2.5)
    return Section("Hand-over", "Allocate, write a byte of each page, give, read a byte "
                   "of each page, free, and acknowledge through a semaphore.",
                   [row, frame, mixed])


def streaming() -> Section:
    small = Row("stream-small", "48 to 3,000 B")
    work = Work("stream", "poll", 48, 3000, steps=16, depth=256, tail_steps=100)
    work.add(small, EVERYWHERE, CHANNELS | {INBOX: "inbox"} | PEERS)
    replace(work, wait="sleep").add(small, EVERYWHERE, {BLOCKING: "channel"})
    for peer in BOOST, ICEORYX:
        small.faster(Figure.NATIVE, peer, 5)
    small.within(Figure.INSTRUCTIONS, BOOST, 1 / 3)
    small.limit(Figure.CALLS, "under", 0.01)

    frame = Row("stream-frame", "A 1080p frame")
    Work("stream", "poll", FRAME, FRAME, steps=8, depth=2, tail_steps=100).add(
        frame, [Place.NATIVE, Place.ICOUNT], CHANNELS | PEERS)
    for subject in CHANNELS:
        frame.within(Figure.INSTRUCTIONS, BOOST, 1.2, subject)
        frame.limit(Figure.IOCTLS, "at most", 0, subject)
        frame.limit(Figure.FAULTS, "at most", 0, subject)
    return Section("Streaming", "For one message. The sender allocates, writes a byte of "
                   "each page and sends; the receiver reads those bytes and frees. Both poll, "
                   "except in the last column, where their calls block.", [small, frame])


def polled_trip() -> Section:
    rows = []
    for name, (label, size) in TRIP_SIZES.items():
        row = Row(f"polled-{name}", f"Polled round trip, {label}")
        Work("trip", "poll", size, size, steps=200, tail_steps=2000).add(
            row, BOTH, {POOL: "channel"} | PEERS)
        row.within(Figure.NATIVE, BARE, 1.3)
        rows.append(row)
    return Section("Polled round trip", "Each side spins until a block comes, reads its "
                   "first bytes, frees it and sends a new one.", rows)


def blocking_trip() -> Section:
    rows = []
    for name, (label, size) in TRIP_SIZES.items():
        row = Row(f"trip-{name}", f"Round trip, {label}")
        work = Work("trip", "sleep", size, size, steps=50, tail_steps=500)
        work.add(row, BOTH, {POOL: "channel", INBOX: "inbox"} | PEERS)
        replace(work, name="bounce").add(row, BOTH, {BOUNCE: "inbox"})
        for figure in Figure.NATIVE, Figure.GUEST:
            row.faster(figure, ICEORYX, 1)
        row.within(Figure.GUEST, ICEORYX, 1, INBOX)
        rows.append(row)
    small, large = rows
    large.targets.append(Target("{} times the time for 64 B", "at most", 1.2,
                                (Cell(large.name, POOL, Figure.GUEST),),
                                Cell(small.name, POOL, Figure.GUEST)))
    return Section("Blocking round trip",
                   "The same, with calls that block. A channel spins for a moment before it "
                   "sleeps, and here the answer mostly comes first; the others sleep at once. "
                   "In the last column the same block goes back, which iceoryx cannot do.", rows)


def fans() -> Section:
    rows: list[Row] = []
    for name, title, work, spokes in (
            ("fan-one", "One sender, one receiver", "stream", 1),
            ("fan-out-8", "8 receivers", "stream", 8),
            ("fan-out-64", "64 receivers", "stream", 64),
            ("fan-in-64", "64 senders", "gather", 64)):
        row = Row(name, title)
        Work(work, "poll", 48, 3000, steps=8, depth=16, spokes=spokes, tail_steps=100).add(
            row, [Place.ICOUNT], {POOL: "channel"} | PEERS)
        if rows:
            row.targets.append(Target("{} times the cost of one to one", "at most", 1,
                                      (Cell(name, POOL, Figure.INSTRUCTIONS),),
                                      Cell(rows[0].name, POOL, Figure.INSTRUCTIONS)))
        rows.append(row)
    return Section("Fan-out and fan-in", "Streaming 48 to 3,000 B, for one delivery: a "
                   "message that reaches 8 receivers counts as 8.", rows)


def sections() -> list[Section]:
    return [handover(), streaming(), polled_trip(), blocking_trip(), fans()]
