"""Pictures. Each function returns a matplotlib `Figure`, and saves it too if it is given a `file`.

Nothing here uses pyplot, so no display is needed and no figure stays open. Names are imported on first use, so that
a command without `--plot` never loads matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qnjax.plots.by_station import stations
    from qnjax.plots.designs import sweep
    from qnjax.plots.formats import check_file
    from qnjax.plots.methods import comparison
    from qnjax.plots.picture import save
    from qnjax.plots.searches import orders, tradeoff
    from qnjax.plots.traces import traffic

__all__ = ["check_file", "comparison", "orders", "save", "stations", "sweep", "tradeoff", "traffic"]

_HOME = {
    "check_file": "formats",
    "comparison": "methods",
    "orders": "searches",
    "save": "picture",
    "stations": "by_station",
    "sweep": "designs",
    "tradeoff": "searches",
    "traffic": "traces",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
