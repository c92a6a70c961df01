"""What `analyze_trace` finds."""

import html
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

CURVES = ("dispersion", "intervals", "variability", "waits", "workloads", "tail")


@dataclass(frozen=True, eq=False)
class TrafficReport:
    """The summary and curves of one trace. Each curve is a table whose first column is its argument.

    `waits` and `workloads` set the `replay` beside `two_moment`, which knows only the two SCVs, and the four
    approximations from the index for work: `fixed_point`, `time_transformation`, `interpolation` (our reconstruction
    of the rule) and `model_fit` (NaN where no such model exists).

    Examples:
        >>> report = qnjax.analyze_trace(np.arange(1000) * 2.0, loads=[0.6], service_scv=0)
        >>> report.summary()["count"], report.waits["utilization"].tolist()
        (1000, [0.6])
    """

    count: int
    time_unit: str | None
    """``"s"`` for timestamps. None means the unit of the numbers given."""
    duration: float
    arrival_rate: float
    arrival_scv: float
    asymptotic_scv: float
    """The index of dispersion for counts where it levels off."""
    batch_size: float
    """The mean number of jobs that arrive at one instant."""
    service_mean: float | None
    """None if the trace has no service times, so that the replay draws them."""
    service_scv: float
    utilization: float | None
    """Of one server, by the recorded service times. Above 1, it is the number of servers that they keep busy."""
    warnings: tuple[str, ...]
    dispersion: pd.DataFrame = field(repr=False)
    """By `window`, in mean gaps: its `length` in time, the indices for `counts` and `work`, their `relative_error`."""
    intervals: pd.DataFrame = field(repr=False)
    """By the number of adjacent `jobs`: the indices for their gaps (`arrival`), `service` times and `cross` term."""
    variability: pd.DataFrame = field(repr=False)
    """By `utilization`: the `scv` of the renewal stream that would wait as long as the replay does."""
    waits: pd.DataFrame = field(repr=False)
    """By `utilization` of one server: the `service_mean` that gives it, the mean waits, and the replay's
    `relative_error` (a rough standard error, as a sample of the process) and `delay_probability`."""
    workloads: pd.DataFrame = field(repr=False)
    """By `utilization`: the normalised mean workload cz2."""
    tail: pd.DataFrame = field(repr=False)
    """By `utilization` and `level`, in mean service times: the share of time with more work than that in the system,
    in the `replay` and as `predicted` from the fixed point."""

    def summary(self) -> dict[str, Any]:
        """The single values."""
        return {part.name: getattr(self, part.name) for part in fields(self) if part.name not in (*CURVES, "warnings")}

    def to_dict(self) -> dict[str, Any]:
        """Everything, with each curve as a mapping from column to list."""
        curves = {name: getattr(self, name).to_dict("list") for name in CURVES}
        return self.summary() | curves | {"warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        """Every number in one long table, with the columns `curve`, `at`, `level`, `quantity` and `value`."""
        numbers = {name: value for name, value in self.summary().items() if isinstance(value, int | float)}
        parts = [pd.DataFrame({"curve": "summary", "quantity": list(numbers), "value": list(numbers.values())})]
        for name in CURVES:
            curve = getattr(self, name)
            keys = ["at", "level"] if "level" in curve else ["at"]
            parts.append(curve.rename(columns={curve.columns[0]: "at"}).melt(keys, None, "quantity").assign(curve=name))
        return pd.concat(parts, ignore_index=True)[["curve", "at", "level", "quantity", "value"]]

    def _repr_html_(self) -> str:
        tables = (pd.DataFrame([self.summary()]), self.waits)
        parts = [table.to_html(index=False, float_format="{:.4g}".format) for table in tables]
        return "".join([*parts, *(f"<p>Warning: {html.escape(warning)}.</p>" for warning in self.warnings)])
