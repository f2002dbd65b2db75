"""Random tensors between guard pages, which end the process on any access out of bounds."""

import ctypes
import math
import mmap

import numpy as np


def guarded(shape, dtype, generator):
    """Column-major and random. It touches a forbidden page at one of its ends."""
    size, page = math.prod(shape) * np.dtype(dtype).itemsize, mmap.PAGESIZE
    room = -(-size // page) * page
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
    for start in (0, page + room):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + start), ctypes.c_size_t(page), 0) == 0
    start = page + (room - size) * (generator.random() < 0.7)
    array = memory[start : start + size].view(dtype)
    parts = array.view(array.real.dtype)
    parts[:] = np.random.default_rng(generator.getrandbits(32)).uniform(-1, 1, len(parts))
    return array.reshape(shape, order="F")


def strided(shape, dtype, generator, may_repeat, is_dense=False):
    order = generator.sample(range(len(shape)), len(shape))
    steps = [1 if is_dense else generator.choice([1, 1, 1, 1, -1, 2, 0][: 6 + may_repeat]) for _ in shape]
    room = guarded([(shape[d] - 1) * abs(steps[d]) + 1 for d in order], dtype, generator).transpose(
        np.argsort(order).astype(int)
    )
    view = room[(*(slice(None, None, step or 1) for step in steps), ...)]
    return np.broadcast_to(view, shape) if 0 in steps else view


def assert_close(found, expected, message):
    np.testing.assert_allclose(
        found, expected, atol=300 * np.finfo(found.dtype).eps * max(np.abs(expected).max(), 10), err_msg=message
    )
