"""Queueing formulas as broadcasting, differentiable JAX functions. They know nothing of networks or files."""

import pkgutil

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, [module.name for module in pkgutil.iter_modules(__path__)])
