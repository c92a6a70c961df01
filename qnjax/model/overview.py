"""A model at a glance, for notebooks."""

import html

import numpy as np

from qnjax.model.flows import Flows

_MOST_ROWS = 60


def overview(name: str | None, flows: Flows) -> str:
    """HTML tables of the stations and the classes of one concrete design."""
    import pandas as pd

    structure, (mean, scv) = flows.structure, flows.station_service
    by_station = {
        "servers": flows.servers,
        "service mean": mean,
        "service SCV": scv,
        "arrival rate": flows.stations.rate,
        "utilization": flows.utilization,
    }
    stations = {title: np.asarray(flows.restore(values))[:, 0] for title, values in by_station.items()}
    by_class = {"arrival rate": flows.class_rate, "visits of a job": flows.per_job(1.0)}
    classes = {title: np.asarray(values)[:, 0] for title, values in by_class.items()}
    frames = pd.DataFrame(stations, list(structure.stations)), pd.DataFrame(classes, list(structure.classes))
    tables = (frame.to_html(float_format="{:.4g}".format, max_rows=_MOST_ROWS) for frame in frames)
    return f"<p>{html.escape(name or 'Network')}</p>" + "".join(tables)
