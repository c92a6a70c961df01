"""Which engine plays a model."""

from qnjax.model.features import Use, refuse
from qnjax.model.structure import Structure
from qnjax.simulation.engine import Engine
from qnjax.simulation.fifo.engine import FifoEngine
from qnjax.simulation.queues.engine import QueueEngine

ENGINES: tuple[type[Engine], ...] = (FifoEngine, QueueEngine)
"""The fastest first, and the most general last."""


def engine_for(structure: Structure) -> type[Engine]:
    """The first engine that plays every feature of a model.

    Raises:
        NotApplicableError: None does. The error names a key that the most general engine lacks, and its place.
    """
    engine = next((engine for engine in ENGINES if structure.feature_keys <= engine.features), ENGINES[-1])
    refuse(structure.features, engine.features, "the simulator", _advice)
    return engine


def _advice(use: Use) -> str:
    if use.key == "variability":
        return "a variability function defines no arrival process to simulate; give an scv, a law or a trace"
    return "remove it to simulate the rest of the model"
