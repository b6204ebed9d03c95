# SPDX-License-Identifier: MIT
"""This process's clients, and finding one for a pool that another process names."""

from __future__ import annotations

import collections
import contextlib
import errno
import sys
import weakref
from collections.abc import Callable
from typing import NamedTuple

from . import _core, _locker
from ._core import Client

# Weak references, in the order of opening. Iterate over a copy.
_open: list[weakref.ref[Client]] = []
# Without this, a worker would open and map the pool anew for each array.
_recent: collections.deque[Client] = collections.deque(maxlen=4)


class Address(NamedTuple):
    """What leads another process to a pool. A name may be reused, but no id is."""

    pool_id: int
    name: str
    read_only: bool

    @classmethod
    def of(cls, client: Client) -> Address:
        return cls(client.pool_id, client.pool_name, client.read_only)


def _closed(reference: weakref.ref[Client],
            is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
    # By then this module's names may be gone.
    if not is_finalizing():
        _open.remove(reference)
        _locker.sweep()


def register(client: Client) -> Client:
    _open.append(weakref.ref(client, _closed))
    return client


def opened() -> list[Client]:
    return [client for reference in _open[:] if (client := reference()) is not None]


def _open_anew(address: Address) -> Client:
    flags = _core.OPEN_READ_ONLY if address.read_only else 0
    found: list[Client] = []
    error = OSError(errno.ENOENT, f"pool '{address.name}' has ended, or has no name any more")

    def visit(pool_id: int, fd: int) -> None:
        if pool_id == address.pool_id and not found:
            with contextlib.suppress(OSError):
                found.append(_core.open_fd(fd, flags))

    try:
        if not address.name.startswith("@"):
            client = _core.open(address.name, flags)
            if client.pool_id == address.pool_id:
                return client
            del client
    except FileNotFoundError:
        pass
    except OSError as refusal:
        error = refusal
    if locker := _locker.current():
        locker.sweep(visit)
    if not found:
        raise error
    return found[0]


def find(address: Address) -> Client:
    for client in opened():
        if client.pool_id == address.pool_id and client.read_only == address.read_only:
            return client
    client = register(_open_anew(address))
    _recent.append(client)
    return client
