# SPDX-License-Identifier: MIT
"""One heap that many processes share without copying, kept by the kernel.

    pool = mempool.create()
    frame = pool.array((1080, 1920, 3), "uint8")
    queue.put(frame)        # multiprocessing passes it by reference

Nothing is freed by hand: a block lives while any process has a view of it.
"""

from . import _core, _transit
from ._channel import Channel, Message
from ._core import Block
from ._pool import Pool, create, open, open_fd, remove

__all__ = ["Block", "Channel", "Message", "Pool", "create", "open", "open_fd", "remove"]
__version__ = _core.VERSION

_transit.install()
