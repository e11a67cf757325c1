"""How every fused loop is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL while running, and keep the code on disk."""
    return _compile(function)


def fma_kernel(function: Function) -> Function:
    """A kernel that may multiply and add in one step, so its last bit depends on the processor.

    NaN and infinity keep their meaning.
    """
    return _compile(function, fastmath={"contract"})


def _compile(function: Function, **options: object) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache directory is writable
        return cast(Function, numba.njit(**options)(function))
