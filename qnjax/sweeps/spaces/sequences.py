"""Scrambled Sobol sequences, in the form from which a device works out any point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qnjax.errors import InputError
from qnjax.sweeps.spaces.decoders import Factor, Sampled


def sobol_words(dimensions: range, samples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The `seed` and `directions` of a `Sampled` that takes these dimensions of a sequence."""
    from scipy.stats import qmc

    if dimensions.stop > qmc.Sobol.MAXDIM:
        raise InputError(f"a Sobol sequence has at most {qmc.Sobol.MAXDIM:,} paths")
    engine = qmc.Sobol(dimensions.stop, seed=seed)

    def point(index: int) -> np.ndarray:
        if index > engine.num_generated:
            engine.fast_forward(index - engine.num_generated)
        return (engine.random(1).T[dimensions.start :] * 2.0**32).astype(np.uint32)

    # Point 2^(b+1) - 1 has the Gray code 2^b, so it differs from the first point by direction b alone.
    first = point(0)
    return first, np.array([point(2 ** (b + 1) - 1) ^ first for b in range(max((samples - 1).bit_length(), 1))])


def on_its_own(factor: Factor) -> Factor:
    """A factor as it was before `side_by_side`."""
    if not isinstance(factor, Sampled) or factor.alone is None:
        return factor
    return replace(factor, seed=factor.alone[0], directions=factor.alone[1], alone=None)


def side_by_side(spaces: Sequence[Sequence[Factor]]) -> tuple[Factor, ...]:
    """The factors of zipped spaces, with each later Sobol sample in dimensions that no earlier one has.

    Other seeds would not do: two scramblings of one dimension still put their points in the same few cells.
    """
    found, taken = [], 0
    for factors in spaces:
        moves = taken > 0
        for factor in factors:
            if isinstance(factor, Sampled) and factor.directions is not None:
                dimensions = range(taken, taken := taken + len(factor.paths))
                if moves:
                    alone = factor.alone or (factor.seed, factor.directions)
                    seed, directions = sobol_words(dimensions, factor.size, int(alone[0][0, 0]))
                    factor = replace(factor, seed=seed, directions=directions, alone=alone)
            found.append(factor)
    return tuple(found)
