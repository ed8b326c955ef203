"""Hints to the compiler. They change the speed on CPU, and nothing on accelerators."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

Arrays = TypeVar("Arrays")

_CPU_OPTIONS = {
    # By default XLA leaves AVX-512 unused.
    "xla_cpu_prefer_vector_width": 512,
    # This pass drops barriers before loops are fused, and `stored` would then do nothing.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}


def tuned_jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with the options for this backend. JAX allows those on outermost functions only."""
    return jax.jit(function, compiler_options=_CPU_OPTIONS if jax.default_backend() == "cpu" else None, **options)


def stored(arrays: Arrays) -> Arrays:
    """The same arrays, worked out once. On CPU, XLA would repeat the work inside every loop that reads them."""
    return jax.lax.optimization_barrier(arrays) if jax.default_backend() == "cpu" else arrays
