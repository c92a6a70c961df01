"""Where the numbers of a model go while it is compiled: each into a row of a field, tied to its place in the file."""

from typing import Any

import numpy as np

from qnjax.model import times
from qnjax.model.parameters import Parameters
from qnjax.model.structure import Law, Place, Slot


def dotted(place: Place) -> str:
    return ".".join(map(str, place))


class Filing:
    """Each method files some numbers, and returns their part of the template."""

    def __init__(self) -> None:
        self.numbers: dict[str, list[float]] = {name: [] for name in Parameters._fields}
        self.slots: dict[Place, Slot] = {}

    def file(self, place: Place, /, **numbers: tuple[str, float]) -> dict[str, Any]:
        """File each key's (field, value) as a parameter at `place`, and return the keys' blanks."""
        for key, (field, value) in numbers.items():
            self.slots[*place, key] = Slot(field, len(self.numbers[field]))
            self.numbers[field].append(value)
        return dict.fromkeys(numbers)

    def shape(self, place: Place, field: str, time: times.Time) -> tuple[dict[str, Any], Law]:
        """File the SCV of a time: as a parameter, unless its law settles it."""
        kept = {"law", "phases", "samples"} | ({"low", "mode", "high"} if time.law == "triangular" else set())
        part = time.model_dump(include=kept, exclude_none=True) if time.law else {}
        if time.law in times.FIXED_SCV:
            self.numbers[field].append(time.variability_scv())
        else:
            part |= self.file(place, scv=(field, time.variability_scv()))
        samples, corners = (np.array(x) / np.mean(x) if x else None for x in (time.samples, time.corners()))
        return part, Law(time.law, samples, corners)

    def time(self, place: Place, kind: str, time: times.Service, laws: list[Law]) -> dict[str, Any]:
        """File a time in the fields `kind`_mean and `kind`_scv, and add its law to `laws`."""
        part, law = self.shape(place, f"{kind}_scv", time)
        laws.append(law)
        return self.file(place, mean=(f"{kind}_mean", time.mean_time() or 0.0)) | part
