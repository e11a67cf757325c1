"""How every fused loop is compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])
_BLAS = "scipy.linalg.cython_blas"


def _skip_numbas_look_for_blas() -> None:
    """Keep numba from looking for BLAS, which no kernel needs.

    The look imports much of SciPy, which adds a sixth to an instrument's start. numba asks again
    when it compiles anything that cannot do without.
    """
    if _BLAS in sys.modules:
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]  # so that importing it fails at once
    try:
        with suppress(ImportError):
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]


_skip_numbas_look_for_blas()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL while running, and keep the code on disk."""
    return _compile(function)


def fma_kernel(function: Function) -> Function:
    """Compile a kernel that may multiply and add in one step.

    Its last bit therefore depends on the processor. NaN and infinity keep their meaning.
    """
    return _compile(function, fastmath={"contract"})


def _compile(function: Function, **options: object) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache directory is writable
        return cast(Function, numba.njit(**options)(function))
