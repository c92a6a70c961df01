"""When a quick method should steer a search under the default one."""

from typing import Any

import numpy as np

from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.methods.qna import QNA
from qnjax.methods.registry import DEFAULT
from qnjax.model.structure import Structure


def check_exhaustive(exhaustive: Any) -> None:
    if not isinstance(exhaustive, bool | np.bool_ | None):
        raise InputError(f"should be True, False or None, not {exhaustive!r}", "exhaustive")


def seconds_per_design(structure: Structure, method: Method) -> float:
    """About how long one core takes. It is no measurement, so that every machine makes the same choice."""
    microseconds = getattr(method, "cost", None)
    return 1e-6 * microseconds(structure) if callable(microseconds) else 1e-8 * method.footprint(structure)


def guide_for(structure: Structure, method: Method, exhaustive: bool | None, slow: bool) -> Method | None:
    """The method that is to steer, or None if `method` is to do all the work.

    Args:
        structure: Of the model.
        method: The one whose numbers count.
        exhaustive: The user's choice, or None to leave it to `slow`.
        slow: Whether the search would take long without a guide.
    """
    check_exhaustive(exhaustive)
    wanted = slow if exhaustive is None else not exhaustive
    return QNA() if wanted and method.name == DEFAULT and structure.feature_keys <= QNA.handles else None
