"""The spectral method: each station is a filter, and the network is solved frequency by frequency.

docs/background/spectral.md derives it. Throughout this package time runs in mean gaps between arrivals to the network,
so that rates are `Flows`' flows, and whatever depends on frequency is [rows, frequencies, designs].
"""

from qnjax.methods.spectral.method import Spectral

__all__ = ["Spectral"]
