# SPDX-License-Identifier: MIT
"""Pools: opening and making them, and allocating in them."""

from __future__ import annotations

import errno
import os
import weakref
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal, NoReturn

from . import _clients, _core, _views
from ._channel import Channel
from ._core import Block

if TYPE_CHECKING:
    from numpy.typing import DTypeLike, NDArray


class Pool:
    """An open pool, from open() or create().

    A size is a number of bytes, or text such as "64M". A timeout is in seconds:
    None waits for ever, and 0 not at all.
    """

    def __init__(self, client: _core.Client) -> None:
        self.name = client.pool_name
        self._open_client: _core.Client | None = client
        self._channels: weakref.WeakSet[Channel] = weakref.WeakSet()

    def __repr__(self) -> str:
        return f"<mempool.Pool {self.name!r}{', closed' if self.closed else ''}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("only multiprocessing can pickle a pool; store its name instead")

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _client(self) -> _core.Client:
        client = self._open_client
        if client is None:
            raise ValueError(f"pool '{self.name}' is closed")
        return client

    @property
    def closed(self) -> bool:
        """Whether close() has been called."""
        return self._open_client is None

    @property
    def client(self) -> int:
        """The id by which the pool knows this client."""
        return self._client.id

    def close(self) -> None:
        """Close the pool and its channels. Blocks and arrays that are alive stay valid."""
        for channel in list(self._channels):
            channel.close()
        self._open_client = None

    def fileno(self) -> int:
        """The descriptor, which another process can pass to open_fd()."""
        return self._client.fileno()

    def alloc(self, size: int | str, *, zero: bool = False, timeout: float | None = 0) -> Block:
        """Allocate a block, which has old bytes unless `zero`. The timeout is a wait for room."""
        return self._client.alloc(size, 0, zero, timeout)

    def array(self, shape: int | Iterable[int], dtype: DTypeLike = float, *,
              zero: bool = False, timeout: float | None = 0) -> NDArray[Any]:
        """As numpy.empty(), or with `zero` as numpy.zeros(), but in the pool."""
        array = _views.layout(shape, dtype)
        return array.on(self._client.alloc(array.size, _views.ALIGNMENT, zero, timeout))

    def channel(self, name: str, role: Literal["send", "receive"], *, depth: int = 0,
                latest: bool = False) -> Channel:
        """Join a channel, making it if there is none. Each message reaches every receiver.

        For a receiver, `depth` is how many messages of one sender may wait, 256 by
        default. With `latest`, a full queue drops its oldest and holds no sender up.
        """
        if role not in ("send", "receive"):
            raise ValueError(f"the role is 'send' or 'receive', not {role!r}")
        if role == "send" and (depth or latest):
            raise ValueError("depth and latest are for a receiver to choose")
        flags = _flags((role == "send", _core.CHANNEL_SEND),
                       (role == "receive", _core.CHANNEL_RECEIVE), (latest, _core.CHANNEL_LATEST))
        channel = Channel(self._client, name, flags, depth)
        self._channels.add(channel)
        return channel

    def publish(self, name: str, block: Block | NDArray[Any], *, writable: bool = False,
                replace: bool = False, transient: bool = False) -> None:
        """Name a block, or the one that an array fills. It then lives until unpublish().

        `writable` lets those who look it up write, `replace` takes a name that is in
        use, and a `transient` name ends with this client.
        """
        whole = _views.block_of(block)
        if whole is None:
            raise TypeError("only a block or an array in a pool can be published")
        if whole is not block and getattr(block, "nbytes", None) != len(whole):
            raise ValueError("a name stands for a whole block, and this is a part of one")
        self._client.publish(name, whole, _flags(
            (writable, _core.WRITABLE), (replace, _core.NAME_REPLACE),
            (transient, _core.NAME_TRANSIENT)))

    def lookup(self, name: str, *, writable: bool = False, timeout: float | None = 0) -> Block:
        """A published block, with its size rounded up. The timeout is a wait for the name."""
        return self._client.lookup(name, writable, timeout)

    def unpublish(self, name: str) -> None:
        """Remove a block's name."""
        self._client.unpublish(name)

    def names(self) -> list[str]:
        """The names of the published blocks, in order."""
        names = [""]
        while name := self._client.next_name(names[-1]):
            names.append(name)
        return names[1:]

    def stats(self) -> dict[str, int]:
        """The pool's counters, such as `used_bytes`, under the keys of /proc/mempool."""
        return self._client.stats()

    def trim(self) -> None:
        """Give free memory back to the system now."""
        self._client.trim()


def _flags(*choices: tuple[bool, int]) -> int:
    return sum(flag for chosen, flag in choices if chosen)


def _join(name: str, read_only: bool, connect: Callable[[], _core.Client]) -> Pool:
    try:
        return Pool(_clients.register(connect()))
    except OSError as error:
        # A pool that has one address can be mapped only once, and a view may keep it so.
        for client in _clients.opened() if error.errno == errno.EADDRINUSE else ():
            if client.pool_name == name and client.read_only == read_only:
                return Pool(client)
        raise


def open(name: str = "default", *, read_only: bool = False) -> Pool:
    """Open a pool that exists. A `read_only` client can only look up and receive."""
    return _join(name, read_only,
                 lambda: _core.open(name, _flags((read_only, _core.OPEN_READ_ONLY))))


def open_fd(fd: int, *, read_only: bool = False) -> Pool:
    """Open the pool behind a descriptor, which stays the caller's to close."""
    return Pool(_clients.register(_core.open_fd(fd, _flags((read_only, _core.OPEN_READ_ONLY)))))


def create(name: str | None = None, *, size: int | str = 0, max: int | str = 0,
           quota: int | str = 0, policy: str = "best-fit",
           fast_pools: str | Iterable[int] = "default", mode: int = 0o600,
           gid: int | None = None, isolated: bool = False, transient: bool = False,
           huge: bool = False, locked: bool = False, same_address: bool = False,
           exclusive: bool = False) -> Pool:
    """Make a pool and open it. One that exists keeps its settings, or with `exclusive` fails.

    A named pool stays until remove(), unless it is `transient`: then it ends with its
    last client. Without a name it is transient, and gets a random one.

    `size` bytes are committed at once. It may grow to `max`, 1 GiB by default, and one
    client may hold `quota`. mempool(4) describes the other settings.
    """
    if not 0 < mode <= 0o777:
        raise ValueError(f"the mode {mode:#o} is not from 0o1 to 0o777")
    if gid is not None and not 0 <= gid < 0xFFFFFFFF:
        raise ValueError(f"{gid} is not a group's number")
    classes = fast_pools if isinstance(fast_pools, str) else ",".join(map(str, fast_pools))
    chosen = f"python-{os.urandom(8).hex()}" if name is None else name
    flags = _flags((exclusive or name is None, _core.OPEN_EXCL))
    pool_flags = _flags(
        (transient or name is None, _core.POOL_TRANSIENT), (isolated, _core.POOL_ISOLATED),
        (huge, _core.POOL_HUGE), (locked, _core.POOL_LOCKED),
        (same_address, _core.POOL_SAME_ADDRESS), (gid is not None, _core.POOL_SET_GID))
    return _join(chosen, False, lambda: _core.create(
        chosen, flags, pool_flags, size, max, quota, policy, classes or "none", mode, gid or 0))


def remove(name: str) -> None:
    """Remove a pool's name. Its clients carry on, and it ends with the last."""
    _core.remove(name)
