# SPDX-License-Identifier: MIT
"""Keeping couriers alive after their processes have ended.

A courier is a client whose transient names hold the blocks that are on their way
to other processes. A client lives while a descriptor of it does, even one that lies
unread in a socket. The locker is such a socket, shared by a program's processes.
So the kernel ends every courier with the last of them, however that one ends.
"""

from __future__ import annotations

import contextlib
import fcntl
import multiprocessing
import os
import socket
import struct
import termios
import threading
from collections.abc import Callable
from multiprocessing import reduction
from typing import Any

from . import _core

_KEY = "mempool.locker"
# The ids of a pool, of a courier, and of the client that it serves.
_ENTRY = struct.Struct("QQQ")
_INT = struct.Struct("i")
# A socket with _BUFFER takes over 500 entries, and a sweep needs room for one more.
_CAPACITY = 480
_BUFFER = 212992

# With a lock on the socket, lets one thread of all the processes take entries out.
_sweeping = threading.Lock()
# A spawned process unpickles its arguments before it has its settings.
_inherited: Locker | None = None


def prefix(courier: int) -> str:
    """How the names of a courier start."""
    return f"python.{courier}."


class Locker:
    def __init__(self, inlet: socket.socket, outlet: socket.socket) -> None:
        self._inlet, self._outlet = inlet, outlet
        self._identity = self._identify()

    def __del__(self) -> None:
        # They stay open until the process ends, which a socket would warn of.
        for end in self._inlet, self._outlet:
            end.detach()

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.is_intact():
            return type(None), ()
        return _inherit, (reduction.DupFd(self._inlet.fileno()),
                          reduction.DupFd(self._outlet.fileno()))

    def _identify(self) -> list[tuple[int, int]]:
        files = os.fstat(self._inlet.fileno()), os.fstat(self._outlet.fileno())
        return [(file.st_dev, file.st_ino) for file in files]

    def is_intact(self) -> bool:
        """A daemon closes descriptors that it did not open, and reuses their numbers."""
        try:
            return self._identify() == self._identity
        except OSError:
            return False

    def _count(self) -> int:
        waiting = fcntl.ioctl(self._outlet, termios.FIONREAD, bytes(_INT.size))
        return int(_INT.unpack(waiting)[0]) // _ENTRY.size

    def _append(self, entry: bytes, fd: int) -> None:
        self._inlet.sendmsg([entry], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, _INT.pack(fd))],
                            socket.MSG_DONTWAIT)

    def _turn(self, visit: Callable[[int, int], None]) -> None:
        """Move the first entry to the back, or drop it. A death at worst doubles it."""
        entry, rights, _, _ = self._outlet.recvmsg(
            _ENTRY.size, socket.CMSG_LEN(_INT.size),
            socket.MSG_PEEK | socket.MSG_DONTWAIT | socket.MSG_CMSG_CLOEXEC)
        if not rights:
            raise OSError("the process has no free descriptor")
        pool, courier, client = _ENTRY.unpack(entry)
        fd, = _INT.unpack(rights[0][2])
        try:
            visit(pool, fd)
            if _core.courier_is_needed(fd, client, prefix(courier)):
                self._append(entry, fd)
            self._outlet.recv(_ENTRY.size, socket.MSG_DONTWAIT)
        finally:
            os.close(fd)

    def sweep(self, visit: Callable[[int, int], None] | None = None) -> None:
        """End the couriers that have no more use, unless another is at it.

        With `visit`, wait for the other, and show it each pool's id and a descriptor.
        """
        lock = _sweeping
        if not lock.acquire(blocking=visit is not None):
            return
        try:
            fcntl.lockf(self._outlet, fcntl.LOCK_EX | (0 if visit else fcntl.LOCK_NB))
            for _ in range(self._count()):
                self._turn(visit or (lambda pool, fd: None))
        except OSError:
            pass  # The entries are still there for the next sweep.
        finally:
            fcntl.lockf(self._outlet, fcntl.LOCK_UN)
            lock.release()

    def store(self, client: _core.Client) -> bool:
        """Keep the courier of `client` alive, and tell whether that has worked."""
        fd, courier = client.courier()
        self.sweep()
        with contextlib.suppress(OSError):
            if self._count() < _CAPACITY:
                self._append(_ENTRY.pack(client.pool_id, courier, client.id), fd)
                return True
        return False


def _inherit(*ends: Any) -> Locker:
    global _inherited
    inlet, outlet = (socket.socket(fileno=end.detach()) for end in ends)
    for end in inlet, outlet:
        end.set_inheritable(False)
    _inherited = Locker(inlet, outlet)
    return _inherited


def _settings() -> dict[str, Any]:
    """What multiprocessing hands down to each process, whatever the start method."""
    return vars(multiprocessing.current_process()).get("_config") or {}


def current() -> Locker | None:
    """None in a worker whose parent had not imported the package."""
    locker = _inherited or _settings().get(_KEY)
    return locker if locker and locker.is_intact() else None


def sweep() -> None:
    if locker := current():
        locker.sweep()


def _after_fork() -> None:
    global _sweeping
    _sweeping = threading.Lock()


def install() -> None:
    os.register_at_fork(after_in_child=_after_fork)
    # A worker's own locker would end with it.
    if (multiprocessing.parent_process() is None
            and not hasattr(multiprocessing.current_process(), "_inheriting")):
        inlet, outlet = socket.socketpair(type=socket.SOCK_SEQPACKET)
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
        _settings()[_KEY] = Locker(inlet, outlet)
