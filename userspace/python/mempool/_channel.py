# SPDX-License-Identifier: MIT
"""Channels: named queues in a pool."""

from __future__ import annotations

import contextlib
import operator
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar

from . import _core, _views, _wire
from ._core import Block

if TYPE_CHECKING:
    import asyncio

    from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")

# How long a thread may go on waiting for memory after its task was cancelled.
_THREAD_WAIT = 0.2


class Message(NamedTuple):
    """What was sent, with the sender's tag and its client id."""

    data: Any
    tag: int
    sender: int


class _Outgoing:
    """One call's data, on its way into a block of the channel and out."""

    def __init__(self, member: _core.Member, data: Any, tag: int) -> None:
        tag = operator.index(tag)
        if not 0 <= tag < 1 << 64:
            raise ValueError(f"the tag {tag} is not from 0 to 2**64 - 1")
        self.member = member
        self.array = None
        self.trailer = b""
        self.tag = tag
        if _views.is_array(data):
            self.data = data
            self.array = _views.layout(data.shape, data.dtype)
            self.trailer = _wire.describe(self.array, tag)
            self.tag = _wire.ARRAY_TAG + len(self.trailer)
        elif _wire.description_length(tag) is None:
            self.data = memoryview(data)
        else:
            raise ValueError(f"the tag {tag:#x} is one of those that mark an array")
        self.block = self._own_block()

    def _own_block(self) -> Block | None:
        """The block that the data fill from its start, if it can be sent as it is."""
        data, block = self.data, _views.block_of(self.data)
        if block is None or not self.member.may_send(block):
            return None
        if self.array is None:
            fits = data.c_contiguous and _core.address(data) == _core.address(block)
        else:
            # The description must not overwrite anything that a view can see.
            fits = (data.flags.c_contiguous and data.nbytes == len(block)
                    and len(self.trailer) <= block._spare)
        return block if fits else None

    def copy_in(self, timeout: float | None) -> None:
        block = self.member.alloc(self.data.nbytes, len(self.trailer), timeout)
        if self.array is not None:
            self.array.on(block)[...] = self.data
        elif self.data.nbytes:
            block[:] = self.data.cast("B") if self.data.c_contiguous else self.data.tobytes()
        self.data, self.array, self.block = _views.bytes_of(block), None, block

    def send(self, timeout: float | None) -> int:
        assert self.block is not None
        reached = self.member.send(self.block, self.data.nbytes, self.trailer, self.tag, timeout)
        if self.array is not None:
            self.data.flags.writeable = False
        return reached


class Channel:
    """One end of a channel, from Pool.channel(): it either sends or receives.

    A timeout is in seconds. None waits for ever, and 0 not at all.
    """

    def __init__(self, client: _core.Client, name: str, flags: int, depth: int) -> None:
        self.name = name
        self._member = client.join(name, flags, depth)
        self._sends = bool(flags & _core.CHANNEL_SEND)
        # A pool that has one address leaves no place for a forked child's copy of
        # a message. So there the program gets other memory, and messages are copied.
        self._copies = bool(client.pool_flags & _core.POOL_SAME_ADDRESS)
        self._client: _core.Client | None = client
        self._waiters: dict[asyncio.AbstractEventLoop, set[asyncio.Future[None]]] = {}
        self._polled = -1

    def __repr__(self) -> str:
        state = "closed" if self.closed else "sending" if self._sends else "receiving"
        return f"<mempool.Channel {self.name!r}, {state}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a channel cannot be pickled; pass its pool, and open it by name")

    def __enter__(self) -> Channel:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def closed(self) -> bool:
        """Whether close() has been called."""
        return self._member.closed

    def close(self) -> None:
        """Send or receive no more. Messages that are in hand stay valid."""
        for loop in list(self._waiters):
            self._wake(loop)
        self._member.close()
        self._client = None

    def fileno(self) -> int:
        """A descriptor that is readable, or writable, while a call would not wait."""
        return self._member.fileno()

    def peers(self, at_least: int = 0, timeout: float | None = None) -> int:
        """Count a sender's receivers or a receiver's senders, once there are enough."""
        return self._member.peers(at_least, timeout)

    def stats(self) -> dict[str, int]:
        """This end's counts: `waiting`, `messages` and `dropped`."""
        return self._member.stats()

    def _alloc(self, size: int | str, spare: int, timeout: float | None) -> Block:
        if self._copies and self._sends and (client := self._client):
            return client.alloc(size, _views.ALIGNMENT, False, timeout)
        return self._member.alloc(size, spare, timeout)

    def alloc(self, size: int | str, *, timeout: float | None = None) -> Block:
        """A block to fill, which send() does not copy. Waits for memory."""
        return self._alloc(size, 0, timeout)

    def array(self, shape: int | Iterable[int], dtype: DTypeLike = float, *,
              timeout: float | None = None) -> NDArray[Any]:
        """An array to fill, which send() does not copy. Waits for memory."""
        array = _views.layout(shape, dtype)
        return array.on(self._alloc(array.size, _wire.room_for(array), timeout))

    def send(self, data: Any, *, tag: int = 0, timeout: float | None = None) -> int:
        """Send an array or any bytes-like object, and tell how many receivers it reached.

        What came from alloc() or array() is not copied, and becomes read-only.
        Waits while a receiver's queue is full.
        """
        outgoing = _Outgoing(self._member, data, tag)
        if outgoing.block is None:
            start = time.monotonic()
            outgoing.copy_in(timeout)
            timeout = timeout and max(0, timeout - (time.monotonic() - start))
        return outgoing.send(timeout)

    def receive_message(self, timeout: float | None = None) -> Message:
        """As receive(), with the tag and the sender."""
        block, tag, sender = self._member.receive(timeout)
        data: Any = block
        if self._copies:
            data = bytes(data)
        length = _wire.description_length(tag)
        if length is not None:
            # Without NumPy it stays what it is to a C program.
            with contextlib.suppress(ImportError):
                data, tag = _wire.read(memoryview(data), length)
        return Message(data, tag, sender)

    def receive(self, timeout: float | None = None) -> Any:
        """The oldest message, read-only: an array if one was sent, otherwise a Block.

        BrokenPipeError comes once when the last sender has gone.
        """
        return self.receive_message(timeout).data

    def __iter__(self) -> Iterator[Any]:
        """Receive until the last sender has gone."""
        with contextlib.suppress(BrokenPipeError):
            while True:
                yield self.receive()

    def _wake(self, loop: asyncio.AbstractEventLoop) -> None:
        waiters = self._waiters.pop(loop, None)
        if waiters is None or loop.is_closed():
            return
        (loop.remove_writer if self._sends else loop.remove_reader)(self._polled)
        for waiter in waiters:
            loop.call_soon_threadsafe(_finish, waiter)

    async def _when_ready(self, attempt: Callable[[float], T]) -> T:
        import asyncio
        loop = asyncio.get_running_loop()
        while True:
            with contextlib.suppress(TimeoutError):
                return attempt(0)
            # A loop takes one callback for a descriptor, however many tasks wait.
            if loop not in self._waiters:
                self._polled = self.fileno()
                watch = loop.add_writer if self._sends else loop.add_reader
                watch(self._polled, self._wake, loop)
            waiter = loop.create_future()
            waiters = self._waiters.setdefault(loop, set())
            waiters.add(waiter)
            try:
                await waiter
            finally:
                waiters.discard(waiter)
                if not waiters and self._waiters.get(loop) is waiters:
                    self._wake(loop)

    async def send_async(self, data: Any, *, tag: int = 0) -> int:
        """As send(), for asyncio. If it is cancelled, nothing has been sent."""
        import asyncio
        outgoing = _Outgoing(self._member, data, tag)
        if outgoing.block is None:
            # What has another cause than a lack of room fails again below.
            with contextlib.suppress(MemoryError, OSError):
                outgoing.copy_in(0)
        while outgoing.block is None:
            # No descriptor tells of memory.
            with contextlib.suppress(TimeoutError):
                await asyncio.to_thread(outgoing.copy_in, _THREAD_WAIT)
        return await self._when_ready(outgoing.send)

    async def receive_message_async(self) -> Message:
        """As receive_message(), for asyncio."""
        return await self._when_ready(self.receive_message)

    async def receive_async(self) -> Any:
        """As receive(), for asyncio. If it is cancelled, no message is lost."""
        return await self._when_ready(self.receive)

    async def __aiter__(self) -> AsyncIterator[Any]:
        """Receive until the last sender has gone."""
        with contextlib.suppress(BrokenPipeError):
            while True:
                yield await self.receive_async()


def _finish(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
