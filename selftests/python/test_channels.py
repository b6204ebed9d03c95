# SPDX-License-Identifier: MIT
"""Channels: arrays and bytes, waits, asyncio, and a peer in C."""

import asyncio
import errno
import os
import signal
import subprocess
import threading

import mempool
import numpy
from mempool import _wire
from test_support import MIB, PATIENCE, PoolTest, die, in_child


class ChannelTest(PoolTest):
    def setUp(self):
        super().setUp()
        self.receiver = self.pool.channel("c", "receive", depth=4)
        self.sender = self.pool.channel("c", "send")


class Messages(ChannelTest):
    def test_arrays_keep_their_shape_and_type(self):
        grid = numpy.arange(24).reshape(2, 3, 4)
        padded = numpy.dtype([("é", "u1"), ("b", ">f8", (2,))], align=True)
        for tag, array in enumerate([grid, grid.T, grid[:, ::2], numpy.array(1.5), grid[:0],
                                     grid.astype("M8[ms]"), numpy.ones(3, padded),
                                     numpy.array(["a", "bcd"])]):
            self.assertEqual(self.sender.send(array, tag=tag << 60), 1)
            got = self.receiver.receive_message()
            self.assertEqual((got.tag, got.sender), (tag << 60, self.pool.client))
            self.assertEqual((got.data.shape, got.data.dtype), (array.shape, array.dtype))
            self.assertTrue((got.data == array).all() and array.flags.writeable)
            self.assertRaises(ValueError, got.data.setflags, write=True)

    def test_bytes_of_any_kind(self):
        for data in b"", b"abc", bytearray(MIB), memoryview(b"abcdef")[::2]:
            self.sender.send(data, tag=(1 << 64) - 1)
            got = self.receiver.receive_message(0)
            self.assertTrue(got.data == data and memoryview(got.data).readonly)
            self.assertEqual(got.tag, (1 << 64) - 1)

    def test_views_on_both_sides_outlive_later_messages_and_the_channel(self):
        frame = self.sender.array(1000, "u1")
        frame[:] = 1
        row = frame[10:]
        self.sender.send(frame)
        self.receiver.receive()
        self.sender.send(numpy.full(1000, 2, "u1"))
        kept = self.receiver.receive()[10:]
        for _ in range(100):
            self.sender.send(numpy.full(1000, 3, "u1"))
            self.receiver.receive()
        with mempool.open(self.name) as other:
            self.pool.close()
            other.trim()
        self.assertEqual((row.sum(), kept.sum()), (990, 1980))
        self.pool = mempool.open(self.name)


class IsolatedMessages(Messages):
    settings = {"isolated": True}


class SameAddressMessages(Messages):
    settings = {"same_address": True}


class Channels(ChannelTest):
    def test_the_channels_own_memory_is_not_copied_and_becomes_read_only(self):
        frame, block = self.sender.array((20, 30), "f4"), self.sender.alloc(100)
        frame[:], block[:2] = 1, b"hi"
        self.sender.send(frame, tag=(1 << 64) - 1)
        self.sender.send(block[:2])
        self.assertEqual(self.receiver.receive().base.offset, frame.base.offset)
        got = self.receiver.receive()
        self.assertEqual((got.offset, got), (block.offset, b"hi"))
        self.assertTrue(block.readonly and not frame.flags.writeable)
        self.sender.send(frame)
        self.assertEqual(self.receiver.receive().sum(), 600)

    def test_a_part_of_a_frame_is_sent_without_harm_to_the_rest(self):
        frame = self.sender.array(200, "u1")
        frame[:] = 5
        self.sender.send(frame[:10])
        self.assertEqual((self.receiver.receive().sum(), frame.sum()), (50, 1000))

    def test_a_full_queue_times_out_and_loses_nothing(self):
        latest = self.pool.channel("c", "receive", depth=1, latest=True)
        self.assertEqual(self.sender.peers(2), 2)
        for number in range(4):
            self.sender.send(bytes([number]))
        block = self.sender.alloc(1)
        block[0] = 4
        for timeout in 0, 0.01:
            self.assertRaisesRegex(TimeoutError, "full", self.sender.send, block, timeout=timeout)
        self.assertEqual((latest.receive(), latest.stats()["dropped"]), (b"\3", 3))
        self.receiver.receive()
        self.sender.send(block, timeout=0)
        self.sender.close()
        self.assertEqual([message[0] for message in self.receiver], [1, 2, 3, 4])
        self.assertRaises(TimeoutError, self.receiver.receive, 0.01)
        self.assertRaises(TimeoutError, self.receiver.peers, 1, 0)

    def test_misuse_is_named(self):
        self.assertRaisesRegex(OSError, "other role", self.sender.receive, 0)
        self.assertRaisesRegex(OSError, "other role", self.receiver.send, b"")
        self.assertRaisesRegex(ValueError, "role", self.pool.channel, "c", "w")
        self.assertRaisesRegex(ValueError, "depth", self.pool.channel, "c", "receive", depth=9999)
        self.assertRaisesRegex(TypeError, "bytes-like", self.sender.send, "text")
        self.assertRaisesRegex(TypeError, "objects", self.sender.send, numpy.array([None]))
        self.assertRaisesRegex(ValueError, "tag", self.sender.send, b"", tag=-1)
        self.assertRaisesRegex(ValueError, "mark", self.sender.send, b"", tag=_wire.ARRAY_TAG)
        self.assertRaises(MemoryError, self.sender.alloc, "1G")
        self.assertRaisesRegex(ValueError, "sent", self.pool.publish, "a", self.sender.alloc(1))
        self.sender.close()
        self.assertRaisesRegex(ValueError, "closed", self.sender.send, b"")

    def test_a_wrong_description_is_refused(self):
        for text in (b"", b"{", b"[]", b"{'descr': 'O', 'shape': (1,)}", b"\xff",
                     b"{'descr': 'u1', 'shape': (9,)}", b"{'descr': 'u1', 'shape': (-2, -4)}",
                     b"{'descr': 'u1', 'shape': print()}",
                     b"{'descr': 'u1', 'shape': (8,%b)}" % (b"1," * 99)):
            block = self.sender.alloc(8 + len(text))
            block[8:] = text
            self.sender._member.send(block, len(block), b"", _wire.ARRAY_TAG + len(text), 0)
            with self.assertRaises(OSError) as caught:
                self.receiver.receive(0)
            self.assertEqual(caught.exception.errno, errno.EBADMSG)

    def test_a_wait_lets_threads_run_and_ends_at_a_close(self):
        threading.Timer(0.05, self.sender.send, [b"x"]).start()
        self.assertEqual(self.receiver.receive(PATIENCE), b"x")
        threading.Timer(0.05, self.receiver.close).start()
        self.assertRaisesRegex((OSError, ValueError), "closed", self.receiver.receive, PATIENCE)

    def test_a_wait_answers_ctrl_c_and_outlasts_other_signals(self):
        def on_alarm(*_):
            alarms.append(1)
            if len(alarms) == 2:
                os.kill(os.getpid(), signal.SIGINT)

        self.addCleanup(signal.signal, signal.SIGINT,
                        signal.signal(signal.SIGINT, signal.default_int_handler))
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, on_alarm))
        for wait in self.receiver.receive, lambda: self.pool.lookup("never", timeout=None):
            alarms = []
            with self.assertRaises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
                wait()
            signal.setitimer(signal.ITIMER_REAL, 0)

    def test_messages_outlive_a_sender_that_is_killed(self):
        def send():
            channel = self.pool.channel("c", "send")
            channel.send(numpy.arange(10))
            frame = channel.array(MIB)
            self.assertTrue(frame.size)
            die()

        self.sender.close()
        self.assertRaises(BrokenPipeError, self.receiver.receive)
        self.assertEqual(in_child(send)(), -9)
        self.assertEqual([array.sum() for array in self.receiver], [45])

    def test_a_c_program_receives_and_sends_arrays(self):
        answers = self.pool.channel("answers", "receive")
        with subprocess.Popen([os.environ["SUITE"] + "/python_peer", self.name]) as peer:
            self.sender.peers(2, PATIENCE)
            self.sender.send(numpy.arange(6, dtype="f4"))
            array, text = answers.receive(PATIENCE), answers.receive_message(PATIENCE)
        self.assertEqual((peer.returncode, text.data, text.tag), (0, b"done", 7))
        self.assertEqual(array.tolist(), [[0, 2, 4], [6, 8, 10]])

    def test_asyncio(self):
        async def produce():
            # More than the queue takes, and more than the pool.
            for number in range(10):
                await self.sender.send_async(bytes([number]))
            for number in range(10, 14):
                await self.sender.send_async(numpy.broadcast_to(numpy.uint8(number), 2 * MIB))
            self.sender.close()

        async def consume():
            return [message[0] async for message in self.receiver]

        async def main():
            with self.assertRaises(TimeoutError):
                await asyncio.wait_for(self.receiver.receive_async(), 0.01)
            waits = [asyncio.create_task(self.receiver.receive_async()) for _ in range(3)]
            await asyncio.sleep(0)
            waits.pop().cancel()
            for text in b"a", b"b":
                self.sender.send(text)
            self.assertEqual(sorted(map(bytes, await asyncio.gather(*waits))), [b"a", b"b"])
            waits.clear()
            self.assertEqual((await asyncio.gather(produce(), consume()))[1], list(range(14)))
            wait = asyncio.create_task(self.receiver.receive_async())
            await asyncio.sleep(0)
            self.receiver.close()
            with self.assertRaisesRegex(ValueError, "closed"):
                await wait

        self.pool = mempool.create(max=5 * MIB)
        self.receiver = self.pool.channel("c", "receive", depth=4)
        self.sender = self.pool.channel("c", "send")
        asyncio.run(asyncio.wait_for(main(), PATIENCE))
