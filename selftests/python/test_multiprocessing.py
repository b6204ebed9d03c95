# SPDX-License-Identifier: MIT
"""Passing by reference, and how long what is on its way lives."""

import multiprocessing
import pickle
from multiprocessing.reduction import ForkingPickler

import mempool
import numpy
import test_workers
from mempool import _clients, _locker
from test_support import MIB, PATIENCE, PoolTest, die, eventually, in_child, pool_exists

FORK = multiprocessing.get_context("fork")
NAMES_LIMIT = "/sys/module/mempool/parameters/pool_max_names"


def dumps(thing):
    return bytes(ForkingPickler.dumps(thing))


def passed(thing):
    return pickle.loads(dumps(thing))


class StartMethods(PoolTest):
    def outlives_a_killed_worker(self, method):
        ours, theirs = multiprocessing.Pipe()
        block = self.pool.alloc(1, zero=True)
        worker = multiprocessing.get_context(method).Process(
            target=test_workers.produce, args=(self.pool, block, theirs))
        worker.start()
        with mempool.create() as late:
            request = late.alloc(1, zero=True)
        ours.send(request)
        worker.join(PATIENCE)
        self.assertEqual((worker.exitcode, block[0], request[0], self.used()), (-9, 1, 1, 2))
        name, made = ours.recv()
        self.assertEqual(made, (b"abc", b"def"))
        self.assertEqual([type(block) for block in made], [mempool.Block] * 2)
        del made, request
        _clients._recent.clear()
        self.assertFalse(pool_exists(name) or pool_exists(late.name))

    def test_fork(self):
        self.outlives_a_killed_worker("fork")

    def test_spawn(self):
        self.outlives_a_killed_worker("spawn")

    def test_forkserver(self):
        self.outlives_a_killed_worker("forkserver")

    def test_an_array_in_a_queue_is_read_after_its_worker_has_exited(self):
        queue = FORK.Queue()
        worker = FORK.Process(target=test_workers.put_array, args=(self.pool, queue))
        worker.start()
        worker.join(PATIENCE)
        self.assertEqual((worker.exitcode, self.used()), (0, 1))
        array = queue.get(timeout=PATIENCE)
        self.assertEqual((array.sum(), self.used()), (15000, 1))

    def test_slices_as_a_spawned_workers_arguments_and_results(self):
        array = self.pool.array((4, 1000), "i8")
        array[:] = 1
        with multiprocessing.get_context("spawn").Pool(1) as workers:
            rows = workers.map_async(test_workers.double, list(array[1:])).get(PATIENCE)
        self.assertEqual(list(array.sum(axis=1)), [1000, 2000, 2000, 2000])
        self.assertTrue(numpy.shares_memory(rows[2], array[3]))


class Pickles(PoolTest):
    def test_views_keep_their_place_and_rights(self):
        array = self.pool.array((50, 60), [("x", "f4"), ("y", "i2")], zero=True)
        for view in (array, array[3], array.T, array[::-2, 5:9]["y"], array[1, 2, ...],
                     numpy.broadcast_to(array[0], (7, 60)),
                     numpy.lib.stride_tricks.sliding_window_view(array[1]["x"], 4),
                     numpy.frombuffer(array.base[12:], "u1")):
            self.assertLess(len(data := dumps(view)), 1000)
            self.assertEqual(pickle.loads(data).__array_interface__, view.__array_interface__)
        part = passed(array.base[2:4])
        part[:] = b"ab"
        self.assertEqual(array.base[:5], b"\0\0ab\0")

    def test_a_read_only_block_stays_so(self):
        self.pool.publish("fixed", self.pool.alloc(16))
        array = passed(numpy.frombuffer(self.pool.lookup("fixed")))
        self.pool.unpublish("fixed")
        self.assertRaises(ValueError, array.setflags, write=True)

    def test_many_views_of_a_block_need_one_name(self):
        data = dumps(list(self.pool.array((100, 10))))
        self.assertEqual(len(self.pool.names()), 1)
        self.assertEqual(len(pickle.loads(data)), 100)

    def test_a_second_load_fails_though_the_memory_is_in_use_again(self):
        data = dumps(self.pool.alloc(MIB))
        offset = pickle.loads(data).offset
        successor = self.pool.alloc(MIB)
        self.assertEqual(successor.offset, offset)
        again = dumps(successor)
        self.assertRaisesRegex(pickle.UnpicklingError, "received already", pickle.loads, data)
        pickle.loads(again)

    def test_what_cannot_be_shared_is_copied(self):
        receiver = self.pool.channel("c", "receive")
        self.pool.channel("c", "send").send(numpy.arange(5))
        self.pool.publish("fixed", self.pool.alloc(16, zero=True))
        fixed = mempool.open(self.name, read_only=True).lookup("fixed")
        self.pool.unpublish("fixed")
        masked = numpy.ma.masked_array(self.pool.array(2, zero=True), [0, 1])
        got = passed((receiver.receive(), fixed, numpy.arange(3), masked))
        self.assertEqual([list(got[0]), got[1][:16], list(got[2]), list(got[3].mask)],
                         [[0, 1, 2, 3, 4], bytes(16), [0, 1, 2], [False, True]])

    def test_at_a_limit_a_block_is_copied_with_a_warning(self):
        with open(NAMES_LIMIT, "r+b", 0) as limit:
            before = limit.read()
            try:
                limit.write(b"0")
                with self.assertWarnsRegex(RuntimeWarning, "pool_max_names"):
                    got = passed(self.pool.array(3, zero=True)[1:])
            finally:
                limit.write(before)
        self.assertEqual(list(got), [0, 0])


class IsolatedPickles(Pickles):
    settings = {"isolated": True}


class Lives(PoolTest):
    def in_another_program(self, work):
        """Returns what `work` gave, pickled by a process that was then killed."""
        ours, theirs = multiprocessing.Pipe()

        def program():
            work(theirs)
            die()

        self.assertEqual(in_child(program)(), -9)
        return ours.recv_bytes()

    def test_what_is_never_received_ends_with_the_program(self):
        def work(connection):
            _locker.install()
            queue = FORK.Queue()
            worker = FORK.Process(target=test_workers.put_array, args=(self.pool, queue))
            worker.start()
            worker.join(PATIENCE)
            block = self.pool.alloc(MIB)
            self.assertEqual(self.used(), 2)
            connection.send(block)

        data = self.in_another_program(work)
        eventually(lambda: not self.used())
        self.assertRaisesRegex(pickle.UnpicklingError, "has ended", pickle.loads, data)

    def test_a_worker_whose_parent_had_not_imported_the_package_adds_the_bytes(self):
        def work(connection):
            del multiprocessing.current_process()._config[_locker._KEY]
            connection.send(self.pool.array(MIB // 1024, "u1", zero=True)[:3])

        self.assertEqual(list(pickle.loads(self.in_another_program(work))), [0, 0, 0])

    def test_a_pool_that_has_lost_its_name_is_not_taken_for_its_successor(self):
        def work(connection):
            pool = mempool.create("py-reused", transient=True)
            mempool.remove("py-reused")
            connection.send(pool.alloc(3, zero=True))

        data = self.in_another_program(work)
        with mempool.create("py-reused", transient=True) as successor:
            self.assertEqual(pickle.loads(data), bytes(3))
            self.assertEqual(successor.stats()["allocs"], 0)
        _clients._recent.clear()

    def test_a_pool_on_its_way_outlives_its_last_client(self):
        with mempool.create() as pool:
            data = dumps(pool)
        self.assertEqual(len(pickle.loads(data).alloc(1)), 1)
        _clients._recent.clear()
        self.assertFalse(pool_exists(pool.name))

    def test_couriers_do_not_pile_up(self):
        for _ in range(20):
            with mempool.open(self.name) as other:
                passed(other.alloc(1))
        self.assertEqual(self.pool.stats()["clients"], 1)
