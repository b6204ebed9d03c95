#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""usage: arrays [OPTION...] queue|channel|copy|shared_memory

One process makes a new 1080p frame, fills it and sends it. Another reads all of it,
lets go of it and acknowledges. measure.c has the options.
"""

from __future__ import annotations

import ctypes
import importlib
import multiprocessing
import os
import sys
import threading
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "python"))
os.environ["OPENBLAS_NUM_THREADS"] = "1"
mempool: Any = importlib.import_module("mempool")
numpy: Any = importlib.import_module("numpy")

SHAPE = (1080, 1920, 3)
BYTES = 1080 * 1920 * 3
FORK = multiprocessing.get_context("fork")


def fill(frame: Any) -> Any:
    frame.fill(1)
    return frame


def read(frame: Any) -> None:
    if frame.reshape(-1).view("u8").sum() != 0x0101010101010101 * (BYTES // 8) % (1 << 64):
        sys.exit("arrays: a frame has wrong bytes")


class Copy:
    def __init__(self) -> None:
        self.queue: multiprocessing.Queue[Any] = FORK.Queue()

    def prepare_receiver(self) -> None:
        pass

    def send(self) -> None:
        self.queue.put(fill(numpy.empty(SHAPE, "u1")))

    def receive(self) -> None:
        read(self.queue.get())


class Queue(Copy):
    def __init__(self) -> None:
        super().__init__()
        self.pool = mempool.create()

    def send(self) -> None:
        self.queue.put(fill(self.pool.array(SHAPE, "u1")))


class Channel(Copy):
    def __init__(self) -> None:
        self.pool = mempool.create()
        self.channel = self.pool.channel("frames", "send")

    def prepare_receiver(self) -> None:
        self.channel = self.pool.channel("frames", "receive")

    def send(self) -> None:
        self.channel.send(fill(self.channel.array(SHAPE, "u1")))

    def receive(self) -> None:
        read(self.channel.receive())


class Segments(Copy):
    def __init__(self) -> None:
        super().__init__()
        # One tracker for both processes, or each would unlink the other's segments.
        resource_tracker.ensure_running()

    def send(self) -> None:
        segment = SharedMemory(create=True, size=BYTES)
        fill(numpy.ndarray(SHAPE, "u1", segment.buf))
        segment.close()
        self.queue.put(segment.name)

    def receive(self) -> None:
        segment = SharedMemory(self.queue.get())
        read(numpy.ndarray(SHAPE, "u1", segment.buf))
        segment.close()
        segment.unlink()


def main() -> None:
    measure = ctypes.CDLL(str(HERE / "libmeasure.so"))
    argv = (ctypes.c_char_p * (len(sys.argv) + 1))(*map(os.fsencode, sys.argv))
    measure.measure_options(len(sys.argv), argv, 1, b"queue|channel|copy|shared_memory")
    way = {"queue": Queue, "channel": Channel, "copy": Copy, "shared_memory": Segments}[
        sys.argv[-1]]()
    done = FORK.Semaphore(0)

    def serve() -> None:
        way.prepare_receiver()
        while True:
            done.release()
            way.receive()

    def run(steps: int) -> None:
        for _ in range(steps):
            way.send()
            done.acquire()

    receiver = FORK.Process(target=serve, daemon=True)
    receiver.start()
    done.acquire()
    run(1)
    # A queue has a thread, whose system calls count too.
    partners: list[Any] = [receiver.pid,
                           *(thread.native_id for thread in threading.enumerate()[1:])]
    (ctypes.c_int * len(partners)).in_dll(measure, "partners")[:] = partners
    ctypes.c_uint.in_dll(measure, "partner_count").value = len(partners)
    # ctypes would print an exception in run(), and go on.
    sys.unraisablehook = lambda error: (sys.__unraisablehook__(error), os._exit(1))
    measure.measure(ctypes.CFUNCTYPE(None, ctypes.c_ulong)(run), ctypes.c_ulong(1))


if __name__ == "__main__":
    main()
