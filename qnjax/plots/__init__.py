"""Pictures. Each function returns a matplotlib `Figure`, and saves it too if it is given a `file`.

Nothing here uses pyplot, so no display is needed and no figure stays open. The names in `__init__.pyi` are imported on
first use, so that a command without `--plot` never loads matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
