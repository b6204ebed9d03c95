# SPDX-License-Identifier: MIT
"""Blocks, arrays and pools through multiprocessing, by reference.

The pickle carries a ticket: a random name under which the sender's courier has
published the block. Whoever loads it looks the name up and removes it. So the block
is held at every moment, and a pickle that is loaded again finds nothing, never
another block. _locker.py says how long a courier lives.
"""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import sys
import warnings
import weakref
from multiprocessing.reduction import ForkingPickler
from typing import TYPE_CHECKING, Any

from . import _clients, _core, _locker, _views
from ._clients import Address
from ._core import Block, Client
from ._pool import Pool

if TYPE_CHECKING:
    from numpy.typing import NDArray

# For each client, the id of its courier in the locker. A forked child has others.
_stored: weakref.WeakKeyDictionary[Client, int] = weakref.WeakKeyDictionary()


def _new_ticket(client: Client) -> tuple[str, bool]:
    """A name for the courier to publish, and whether that will outlive this process."""
    _, courier = client.courier()
    if _stored.get(client) != courier and (locker := _locker.current()) and locker.store(client):
        _stored[client] = courier
    return _locker.prefix(courier) + os.urandom(8).hex(), _stored.get(client) == courier


def _can_pass(block: Block) -> bool:
    return not block._is_message and not block._client.read_only


def _reduce_block(block: Block) -> Any:
    client = block._client
    try:
        ticket, lasts = _new_ticket(client)
        writable = client.consign(ticket, block)
    except (OSError, MemoryError) as error:
        # A queue would drop the whole item if this raised.
        warnings.warn(f"mempool: a block is copied, not shared: {error}", RuntimeWarning)
        return NotImplemented
    spare = None if lasts else bytes(_views.bytes_of(block))
    return _load_block, (*Address.of(client), ticket, len(block), writable, spare)


def _load_block(pool_id: int, name: str, read_only: bool, ticket: str, size: int,
                writable: bool, spare: bytes | None) -> Block | bytes | bytearray:
    try:
        client = _clients.find(Address(pool_id, name, read_only))
        block = client.lookup(ticket, writable, 0, size)
        # Another user's name cannot be removed, and then ends with its courier.
        with contextlib.suppress(PermissionError):
            client.unpublish(ticket)
        return block
    except OSError as error:
        if spare is not None:
            return bytearray(spare) if writable else spare
        cause = error.strerror
        if isinstance(error, FileNotFoundError):
            cause = "it has been received already, or the program that sent it has ended"
        # multiprocessing would take an OSError for a closed pipe, and say nothing.
        raise pickle.UnpicklingError(
            f"cannot receive a block of pool '{name}': {cause}") from error


def _reduce_pool(pool: Pool) -> Any:
    client = pool._client
    ticket, _ = _new_ticket(client)
    # A ticket with no block keeps the courier, and so a transient pool, alive.
    if not client.read_only:
        client.consign(ticket)
    return _load_pool, (*Address.of(client), ticket)


def _load_pool(pool_id: int, name: str, read_only: bool, ticket: str) -> Pool:
    try:
        client = _clients.find(Address(pool_id, name, read_only))
    except OSError as error:
        raise pickle.UnpicklingError(f"cannot receive a pool: {error.strerror}") from error
    with contextlib.suppress(FileNotFoundError, PermissionError):
        client.unpublish(ticket)
    return Pool(client)


def _reduce_array(array: NDArray[Any], block: Block) -> Any:
    offset = _views.start_of(array) - _core.address(block)
    if not array.size or not 0 <= offset < len(block) or array.dtype.hasobject:
        return NotImplemented
    return _load_array, (block, array.shape, array.dtype, offset, array.strides,
                         array.flags.writeable)


def _load_array(block: Any, shape: tuple[int, ...], dtype: Any, offset: int,
                strides: tuple[int, ...], writable: bool) -> NDArray[Any]:
    import numpy
    array: NDArray[Any] = numpy.ndarray(shape, dtype, block, offset, strides)
    if not writable:
        array.flags.writeable = False
    return array


def _reduce_slice(view: memoryview, block: Block) -> Any:
    if view.format != "B" or view.ndim != 1 or not view.contiguous:
        return NotImplemented
    start = _core.address(view) - _core.address(block)
    return _load_slice, (block, start, start + len(view), view.readonly)


def _load_slice(block: Any, start: int, end: int, read_only: bool) -> memoryview:
    view = memoryview(block)[start:end]
    return view.toreadonly() if read_only else view


def _reduce(thing: Any) -> Any:
    """A pickle names each block once, so its many views need one ticket."""
    kind = type(thing)
    if kind is Block:
        return _reduce_block(thing) if _can_pass(thing) else NotImplemented
    if kind is Pool:
        return _reduce_pool(thing)
    if kind is memoryview and (block := _views.block_of(thing)) is not None:
        return _reduce_slice(thing, block)
    # A subclass may have state that only its own way of pickling knows.
    if kind is getattr(sys.modules.get("numpy"), "ndarray", None):
        block = _views.block_of(thing)
        if block is not None and _can_pass(block):
            return _reduce_array(thing, block)
    return NotImplemented


def install() -> None:
    """Hook into fork and multiprocessing. An ordinary pickle is left alone."""
    # Not ForkingPickler.register(), which would need NumPy imported first.
    earlier = getattr(ForkingPickler, "reducer_override", None)

    def reducer_override(pickler: ForkingPickler, thing: Any) -> Any:
        result = _reduce(thing)
        return earlier(pickler, thing) if result is NotImplemented and earlier else result

    setattr(ForkingPickler, "reducer_override", reducer_override)
    forked = functools.partial(_core.announce_fork, False)
    os.register_at_fork(before=functools.partial(_core.announce_fork, True),
                        after_in_parent=forked, after_in_child=forked)
    _locker.install()
