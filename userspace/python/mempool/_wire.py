# SPDX-License-Identifier: MIT
"""How a channel's message says that it is an array.

The elements come first, so a C program finds them at the start of the block. A
description follows, and the tag is ARRAY_TAG plus its length. It is a Python
literal: {'descr': '<f4', 'shape': (480, 640), 'tag': 7}, where 'tag' may be left out.
"""

from __future__ import annotations

import errno
import functools
from typing import Any

from ._views import Layout, layout

ARRAY_TAG = 0x4E554D5059000000
LONGEST = 0xFFFF
_TAG_ROOM = len(f", 'tag': {1 << 64}}}")
_TAG_KEY = b", 'tag': "


def description_length(tag: int) -> int | None:
    """None if the message is plain bytes."""
    return tag - ARRAY_TAG if 0 <= tag - ARRAY_TAG <= LONGEST else None


@functools.lru_cache
def _opening(array: Layout) -> bytes:
    from numpy.lib.format import dtype_to_descr
    descr = dtype_to_descr(array.dtype)  # type: ignore[no-untyped-call]
    text = f"{{'descr': {descr!a}, 'shape': {array.shape}".encode()
    if len(text) + _TAG_ROOM > LONGEST:
        raise ValueError("the array's type has too many fields to be sent")
    return text


def room_for(array: Layout) -> int:
    """The most that its description takes, whatever the tag."""
    return len(_opening(array)) + _TAG_ROOM


def describe(array: Layout, tag: int) -> bytes:
    return b"%b%b%d}" % (_opening(array), _TAG_KEY, tag)


@functools.lru_cache
def _parse(text: bytes) -> tuple[Layout, int]:
    import ast
    from numpy.lib.format import descr_to_dtype
    fields = ast.literal_eval(text.decode().strip())
    dtype = descr_to_dtype(fields["descr"])  # type: ignore[no-untyped-call]
    return layout(fields["shape"], dtype), int(fields.get("tag", 0))


def read(message: memoryview, length: int) -> tuple[Any, int]:
    """The array in a message whose last `length` bytes describe it, and its tag."""
    size = len(message) - length
    text = bytes(message[size:])
    # Without the tag, which changes from message to message, it is in the cache.
    opening, _, digits = text[:-1].rpartition(_TAG_KEY)
    try:
        if digits.isdigit():
            array, tag = _parse(opening + b"}")[0], int(digits)
        else:
            array, tag = _parse(text)
        if array.size != size:
            raise ValueError(f"it describes {array.size} bytes, but the message has {size}")
        result = array.on(message.obj)
    except ImportError:
        raise
    except Exception as error:
        raise OSError(errno.EBADMSG, "a message has the tag of an array, but a wrong "
                      f"description, {text[:100]!r}: {error}") from None
    return result, tag
