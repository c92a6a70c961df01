"""Queueing networks in JAX: evaluate, sweep, optimise and simulate.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that importing qnjax is quick,
loads no JAX and changes none of its settings.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
