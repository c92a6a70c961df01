"""Dense solves that any number of threads may run at once.

On a CPU, jaxlib hands a batch of matrices to XLA's thread pool and then blocks until they are done. It does so from a
thread of that same pool, so as many such calls at once as there are cores wait on each other for ever. A single matrix
is factorised in place. So qnjax gives LAPACK one matrix at a time, and a program that holds a batched call all the same
(in a user's method, say) takes turns.
"""

import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve

_ROUTINES = frozenset(
    ("lu", "triangular_solve", "cholesky", "qr", "geqrf", "geqp3", "svd", "eig", "eigh", "schur", "hessenberg")
) | {"householder_product", "tridiagonal", "tridiagonal_solve"}
_TURN = threading.Lock()


def solve_matrices(matrix: jax.Array, b: jax.Array) -> jax.Array:
    """The x with matrix @ x = b, for matrices [..., n, n] and right-hand sides [..., n, k]."""
    if jax.default_backend() != "cpu":
        return jnp.linalg.solve(matrix, b)
    if matrix.ndim > 2:
        return lax.map(lambda pair: solve_matrices(*pair), (matrix, b))
    factors = sequential_vmap(lambda a: lu_factor(a))(lax.stop_gradient(matrix))

    def substitute(transposed: int) -> Callable[[Any, jax.Array], jax.Array]:
        return lambda _, b: sequential_vmap(lambda lu, b: lu_solve(lu, b, transposed))(factors, b)

    return lax.custom_linear_solve(
        lambda x: jnp.matmul(matrix, x, precision="highest"), b, substitute(0), substitute(1)
    )


def batches_matrices(jaxpr: Any) -> bool:
    """Whether a traced program gives LAPACK several matrices in one call."""
    for eqn in jaxpr.eqns:
        if eqn.primitive.name in _ROUTINES and any(var.aval.ndim > 2 for var in eqn.invars):
            return True
        inner = jax.tree.leaves(list(eqn.params.values()))
        if any(batches_matrices(part) for part in inner if hasattr(part, "eqns")):
            return True
    return False


def thread_safe(jitted: Any) -> Callable[..., Any]:
    """A jitted function, made to take turns with other threads if it `batches_matrices`.

    The first call decides, so use the result for one program: the same static arguments and shapes.
    """
    turns: list[bool] = []

    def call(*arguments: Any) -> Any:
        if not turns:
            turns.append(batches_matrices(jitted.trace(*arguments).jaxpr))
        if not turns[0]:
            return jitted(*arguments)
        with _TURN:
            return jax.block_until_ready(jitted(*arguments))

    return call
