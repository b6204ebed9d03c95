# SPDX-License-Identifier: MIT
"""What the tests share."""

import gc
import os
import signal
import sys
import time
import traceback
import unittest

import mempool

# Only a test that fails waits this long.
PATIENCE = int(os.environ.get("PATIENCE", 300))
MIB = 1 << 20


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def pool_exists(name):
    with open("/proc/mempool") as file:
        return f"pool {name}\n" in file.read()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def in_child(work):
    """Fork, and return a function that lets the child do `work` and tells its status."""
    gate, opener = os.pipe()
    pid = os.fork()
    if not pid:
        try:
            os.close(opener)
            os.read(gate, 1)
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(1)
    os.close(gate)

    def finish():
        os.write(opener, b"x")
        os.close(opener)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    return finish


class PoolTest(unittest.TestCase):
    """Has a pool, which must be empty in the end."""

    settings = {}

    def setUp(self):
        self.pool = mempool.create(**{"max": 64 * MIB, **self.settings})
        self.name = self.pool.name

    def tearDown(self):
        pool = mempool.open(self.name) if self.pool.closed else self.pool
        for channel in list(pool._channels):
            channel.close()
        # An exception that was caught may still refer to the test's variables.
        if pool.stats()["used_blocks"]:
            gc.collect()
        self.assertEqual(pool.names(), [])
        self.assertEqual(pool.stats()["used_blocks"], 0)
        pool.close()

    def used(self):
        return self.pool.stats()["used_blocks"]
