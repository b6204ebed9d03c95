# SPDX-License-Identifier: MIT
"""Pools, blocks, arrays and names in one process, and what errors say."""

import copy
import errno
import os
import pickle
import threading
import unittest

import mempool
import numpy
from test_support import MIB, PATIENCE, PoolTest, in_child, pool_exists


class Pools(unittest.TestCase):
    def test_a_named_pool_stays_until_it_is_removed(self):
        mempool.create("py-named", size="1M", max="8 MiB", policy="Buddy", fast_pools=[64],
                       mode=0o640, quota=MIB, gid=5).close()
        with open("/proc/mempool") as file:
            lines = file.read().partition("pool py-named\n")[2].split("\npool ")[0]
        found = dict(line.split(None, 1) for line in lines.splitlines() if line.strip())
        self.assertEqual([found[key] for key in ("size", "max", "policy", "quota", "gid")],
                         [str(MIB), str(8 * MIB), "buddy", str(MIB), "5"])
        self.assertRaises(FileExistsError, mempool.create, "py-named", exclusive=True)
        self.assertRaisesRegex(FileExistsError, "not isolated",
                               mempool.create, "py-named", isolated=True)
        mempool.remove("py-named")
        self.assertRaisesRegex(FileNotFoundError, "py-named", mempool.open, "py-named")

    def test_a_view_outlives_its_pool_and_the_pool_ends_with_it(self):
        with mempool.create() as pool:
            view = memoryview(pool.alloc(MIB))[10:]
            row = pool.array((100, 100), "i4")[5]
        self.assertRaisesRegex(ValueError, "closed", pool.alloc, 1)
        view[-1], row[:] = 1, 2
        self.assertEqual((view[-1], row.sum()), (1, 200))
        del view
        self.assertTrue(pool_exists(pool.name))
        del row
        self.assertFalse(pool_exists(pool.name))

    def test_a_pool_at_one_address_opens_again_while_a_view_maps_it(self):
        with mempool.create(same_address=True) as pool:
            block = pool.alloc(10)
        self.assertEqual(mempool.open(pool.name).stats()["used_blocks"], 1)
        del block

    def test_the_default_pool_and_a_descriptor(self):
        with mempool.open() as pool, mempool.open_fd(pool.fileno(), read_only=True) as reader:
            self.assertEqual(reader.name, "default")
            self.assertNotEqual(reader.client, pool.client)
            self.assertRaisesRegex(PermissionError, "read-only", reader.alloc, 1)
        self.assertRaisesRegex(OSError, "not a pool's", mempool.open_fd, 1)

    def test_bad_settings_name_their_cause(self):
        for kind, words, settings in [
                (ValueError, "not a size", {"size": "big"}),
                (ValueError, "-1 is not", {"max": -1}),
                (TypeError, "float", {"quota": 1.5}),
                (ValueError, "best-fit", {"policy": "worst"}),
                (ValueError, "fast_pools", {"fast_pools": [0]}),
                (ValueError, "mode", {"mode": 660}),
                (OSError, "must not exceed max", {"size": "2M", "max": "1M"}),
                (OSError, "1 to 63", {"name": "a/b"}),
                (OSError, "1 to 63", {"name": ""}),
                (OSError, "1 to 63", {"name": "a" * 64}),
                (TypeError, "colour", {"colour": 1})]:
            self.assertRaisesRegex(kind, words, mempool.create, **settings)

    def test_another_user_is_told_of_the_mode(self):
        def intrude():
            os.setuid(65534)
            self.assertRaisesRegex(PermissionError, "mode", mempool.open, pool.name)

        with mempool.create() as pool:
            self.assertEqual(in_child(intrude)(), 0)

    def test_a_quota_is_named(self):
        with self.assertRaisesRegex(OSError, f"quota is {MIB} bytes") as caught:
            mempool.create(quota=MIB).alloc(2 * MIB)
        self.assertEqual(caught.exception.errno, errno.EDQUOT)


class Blocks(PoolTest):
    def test_a_block_is_a_buffer_of_the_size_asked_for(self):
        block = self.pool.alloc(5, zero=True)
        block[1:3] = b"ab"
        memoryview(block)[4] = 7
        self.assertEqual((len(block), bytes(block), block[1]), (5, b"\0ab\0\7", 97))
        self.assertTrue(block == b"\0ab\0\7" and block != b"")
        self.assertRaises(IndexError, block.__getitem__, 5)
        self.assertEqual(bytes(self.pool.alloc(0)), b"")
        self.assertRaises(TypeError, mempool.Block)

    def test_any_view_keeps_the_block(self):
        for make in (memoryview, lambda block: block[2:], numpy.frombuffer,
                     lambda block: numpy.ndarray(4, "u1", block)[::2].T):
            view = make(self.pool.alloc(64))
            self.assertEqual(self.used(), 1)
            del view
            self.assertEqual(self.used(), 0)

    def test_an_array_is_a_real_one(self):
        self.pool.array(4096, "u1")[:] = 255
        for shape, dtype in ((4096, "u1"), ((), "c16"), ((0, 3), float), ([2, 3], "M8[s]"),
                             (numpy.int64(3), [("a", "i2"), ("b", "f8", 2)])):
            array = self.pool.array(shape, dtype, zero=True)
            model = numpy.zeros(shape, dtype)
            self.assertIs(type(array), numpy.ndarray)
            self.assertEqual((array.shape, array.dtype, array.tobytes()),
                             (model.shape, model.dtype, model.tobytes()))
            self.assertTrue(array.flags.writeable and array.ctypes.data % 64 == 0)
            del array
        self.assertRaisesRegex(TypeError, "objects", self.pool.array, 3, object)
        self.assertRaisesRegex(TypeError, "no size", self.pool.array, 3, str)
        self.assertRaisesRegex(ValueError, "negative", self.pool.array, (-1, -1))

    def test_full_is_a_memory_error_or_a_wait(self):
        held = [self.pool.alloc("60M")]
        self.assertRaisesRegex(MemoryError, f"max is {64 * MIB} bytes", self.pool.alloc, "8M")
        self.assertRaises(MemoryError, self.pool.alloc, "1G", timeout=None)
        self.assertRaises(MemoryError, self.pool.array, (1 << 30, 1 << 30), "u1")
        self.assertRaises(TimeoutError, self.pool.alloc, "8M", timeout=0.01)
        self.assertRaisesRegex(ValueError, "timeout", self.pool.alloc, 1, timeout=-1)
        threading.Timer(0.05, held.clear).start()
        self.assertEqual(len(self.pool.alloc("8M", timeout=PATIENCE)), 8 * MIB)

    def test_an_ordinary_pickle_or_copy_has_the_bytes(self):
        block, array = self.pool.alloc(3), self.pool.array((2, 3), "i2")
        block[:], array[:] = b"abc", 7
        pickles = [pickle.dumps((block, array[:, 1:], array), protocol) for protocol in (2, 4, 5)]
        copied = copy.deepcopy((block, array[:, 1:], array))
        block[:], array[:] = b"xyz", 0
        del block, array
        self.assertEqual(self.used(), 0)
        for block, part, whole in [*map(pickle.loads, pickles), copied]:
            self.assertEqual((block, part.sum(), whole.sum()), (b"abc", 28, 42))
        self.assertRaisesRegex(TypeError, "name", pickle.dumps, self.pool)

    def test_a_name_holds_a_block_and_gives_read_only_views(self):
        array = self.pool.array(16, "u1")
        array[:] = 3
        self.pool.publish("weights", array)
        self.assertRaises(FileExistsError, self.pool.publish, "weights", array)
        self.assertRaisesRegex(ValueError, "part", self.pool.publish, "half", array[8:])
        del array
        self.assertEqual(self.pool.names(), ["weights"])
        block = self.pool.lookup("weights")
        view = numpy.frombuffer(block, "u1")
        self.assertTrue(block.readonly and memoryview(block).readonly and view[15] == 3)
        self.assertRaises(TypeError, block.__setitem__, 0, 1)
        self.assertRaises(ValueError, view.setflags, write=True)
        self.assertRaises(PermissionError, self.pool.lookup, "weights", writable=True)
        self.assertRaises(PermissionError, self.pool.publish, "mine", block, writable=True)
        self.pool.publish("weights", self.pool.alloc(1), replace=True, writable=True)
        self.assertFalse(self.pool.lookup("weights", writable=True).readonly)
        self.pool.unpublish("weights")
        self.assertRaises(FileNotFoundError, self.pool.lookup, "weights")
        self.assertRaises(TimeoutError, self.pool.lookup, "weights", timeout=0.01)
        self.assertEqual(view[0], 3)

    def test_a_transient_name_ends_with_its_client(self):
        with mempool.open(self.name) as other:
            other.publish("state", other.alloc(1), transient=True)
            self.assertEqual(self.pool.names(), ["state"])
        self.assertEqual(self.pool.names(), [])
