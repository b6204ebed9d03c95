# SPDX-License-Identifier: MIT
"""What a forked child inherits stays valid, whatever its parent does."""

import os
import resource
import tempfile
import threading

import mempool
from test_support import MIB, PATIENCE, PoolTest, die, eventually, in_child


class Fork(PoolTest):
    def test_the_child_holds_what_the_parent_frees(self):
        sizes = [1, 100, 100, 5000, MIB]
        arrays = [self.pool.array(size, "u1") for size in sizes]
        for array in arrays:
            array[:] = 7
        del array

        def check():
            self.assertTrue(all((array == 7).all() for array in arrays))
            arrays.clear()
            self.assertEqual(self.used(), len(sizes))

        finish = in_child(check)
        arrays.clear()
        self.pool.trim()
        others = [self.pool.array(size, "u1", zero=True) for size in sizes]
        self.assertEqual(self.used(), 2 * len(others))
        self.assertEqual(finish(), 0)

    def test_writes_are_shared_and_rights_stay(self):
        block = self.pool.alloc(1, zero=True)
        self.pool.publish("fixed", self.pool.alloc(1))
        fixed = self.pool.lookup("fixed")
        self.pool.unpublish("fixed")

        def write():
            self.assertTrue(fixed.readonly)
            block[0] += 1
            self.assertEqual(in_child(lambda: block.__setitem__(0, block[0] + 1))(), 0)
            die()

        self.assertEqual(in_child(write)(), -9)
        self.assertEqual(block[0], 2)

    def test_the_child_has_copies_of_messages(self):
        receiver, sender = self.pool.channel("c", "receive"), self.pool.channel("c", "send")
        sender.send(b"a" * 100)
        held = [receiver.receive(), sender.alloc(100)]
        held[1][:] = b"b" * 100

        def check():
            self.assertEqual(held, [b"a" * 100, b"b" * 100])
            self.assertRaisesRegex(OSError, "before a fork", receiver.receive, 0)
            with self.pool.channel("d", "receive") as own:
                self.pool.channel("d", "send").send(held[1])
                self.assertEqual(own.receive(0), b"b" * 100)
            self.assertEqual(in_child(lambda: self.assertEqual(held[0], b"a" * 100))(), 0)
            held.clear()

        finish = in_child(check)
        held.clear()
        for _ in range(200):
            sender.send(b"c" * 100)
            receiver.receive()
        self.assertEqual(finish(), 0)


class IsolatedFork(Fork):
    settings = {"isolated": True}


class SameAddressFork(Fork):
    settings = {"same_address": True}


class HardFork(PoolTest):
    def test_the_child_keeps_no_client_of_its_parents_alive(self):
        other = mempool.open(self.name)
        channel = other.channel("c", "send")
        held = [other.alloc(1), channel.alloc(1)]
        other.publish("parent", held[0], transient=True)
        finish = in_child(lambda: None)
        held.clear()
        other.close()
        eventually(lambda: not self.pool.names())
        self.assertEqual(finish(), 0)

    def test_while_another_thread_allocates(self):
        latest, stop = [self.pool.alloc(64)], threading.Event()

        def churn():
            while not stop.is_set():
                latest[0] = self.pool.alloc(64)

        def check():
            # Only a holder may publish.
            self.pool.publish("held", latest[0], transient=True)

        thread = threading.Thread(target=churn)
        thread.start()
        statuses = [in_child(check)() for _ in range(5)]
        stop.set()
        thread.join(PATIENCE)
        latest.clear()
        self.assertEqual(statuses, [0] * 5)

    def test_a_child_that_cannot_hold_its_blocks_says_so_and_ends(self):
        def fork_with_no_descriptor():
            os.dup2(log.fileno(), 2)
            resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
            pid = os.fork() or os._exit(0)
            self.assertEqual(os.waitpid(pid, 0)[1] >> 8, 127)

        block = self.pool.alloc(1)
        with tempfile.TemporaryFile("w+") as log:
            self.assertEqual(in_child(fork_with_no_descriptor)(), 0)
            log.seek(0)
            self.assertIn("cannot hold the blocks", log.read())
        del block
