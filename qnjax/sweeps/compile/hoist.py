"""Splitting a function into the work that is the same for every tile, and the rest."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax

from qnjax.errors import QnjaxWarning

_CONSTANT, _FIXED, _VARYING = range(3)

Halves = tuple[Callable[[Any], list[jax.Array]], Callable[[Sequence[jax.Array], Any], Any]]


def hoist(function: Callable[[Any, Any], Any], fixed: Any, varying: Any, tile: int) -> Halves:
    """Return (prepare, finish) with finish(prepare(fixed), varying) == function(fixed, varying).

    The arguments only give shapes. `prepare` does all that `varying` does not touch, short of widening an array to
    the `tile`. What depends on neither argument is left in both, where the compiler can fold it.

    The split uses parts of JAX that may change in any release. If it fails, `finish` does all the work.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(fixed, varying)
    try:
        prepare, finish = _split(closed, shapes, fixed, tile)
        jax.eval_shape(prepare, fixed)
    except Exception as error:  # the function itself has been traced, so the fault is in the split
        why = f"under JAX {jax.__version__} the work that designs share cannot be set apart ({error!r:.100})"
        warnings.warn(f"{why}; the results are the same, but sweeps may be slower", QnjaxWarning, stacklevel=2)
        tree = jax.tree.structure(fixed)
        return jax.tree.leaves, lambda prepared, varying: function(jax.tree.unflatten(tree, prepared), varying)
    return prepare, finish


def _split(closed: Any, shapes: Any, fixed: Any, tile: int) -> Halves:
    from jax.extend.core import Literal

    def variables(atoms: Sequence[Any]) -> list[Any]:
        return [atom for atom in atoms if not isinstance(atom, Literal)]

    jaxpr, count = closed.jaxpr, len(jax.tree.leaves(fixed))
    level = {var: _FIXED if k < count else _VARYING for k, var in enumerate(jaxpr.invars)}
    for eqn in jaxpr.eqns:
        depth = max((level.get(var, _CONSTANT) for var in variables(eqn.invars)), default=_CONSTANT)
        widens = eqn.primitive.name == "broadcast_in_dim" and tile > 1 and eqn.params["shape"][-1:] == (tile,)
        level |= dict.fromkeys(eqn.outvars, _VARYING if widens and depth == _FIXED else depth)

    def needed(outputs: Sequence[Any], skip: int) -> tuple[list[Any], dict[Any, None]]:
        """The equations outside level `skip` that `outputs` need, and all the variables that these use."""
        used, eqns = dict.fromkeys(variables(outputs)), []
        for eqn in reversed(jaxpr.eqns):
            if any(var in used and level[var] != skip for var in eqn.outvars):
                eqns.append(eqn)
                used |= dict.fromkeys(variables(eqn.invars))
        return eqns[::-1], used

    late, used = needed(jaxpr.outvars, skip=_FIXED)
    handed = [var for var in used if level.get(var) == _FIXED]
    early, _ = needed(handed, skip=_VARYING)
    info = jaxpr.debug_info.with_unknown_names()
    first = jaxpr.replace(invars=jaxpr.invars[:count], outvars=handed, eqns=early, debug_info=info)
    second = jaxpr.replace(invars=[*handed, *jaxpr.invars[count:]], eqns=late, debug_info=info)

    def prepare(fixed: Any) -> list[jax.Array]:
        return jax.core.eval_jaxpr(first, closed.consts, *jax.tree.leaves(fixed))

    def finish(prepared: Sequence[jax.Array], varying: Any) -> Any:
        outputs = jax.core.eval_jaxpr(second, closed.consts, *prepared, *jax.tree.leaves(varying))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return prepare, finish
