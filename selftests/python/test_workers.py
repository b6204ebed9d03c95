# SPDX-License-Identifier: MIT
"""What other processes run for test_multiprocessing.py. It imports little."""

import os
import signal

import mempool


def double(array):
    array *= 2
    return array


def produce(pool, block, connection):
    """Use the arguments, answer a request for a pool never seen, send, and be killed."""
    block[0] += 1
    connection.recv()[0] += 1
    with mempool.create() as own:
        made = pool.alloc(3), own.alloc(3)
        made[0][:], made[1][:] = b"abc", b"def"
        connection.send((own.name, made))
    os.kill(os.getpid(), signal.SIGKILL)


def put_array(pool, queue):
    array = pool.array((100, 100), "f4")
    array[:] = 1.5
    queue.put(array)
