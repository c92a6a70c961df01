import pytest

import qnjax


def time(mean, scv):
    return {"mean": mean, "scv": scv}


@pytest.fixture(scope="session")
def shop():
    """Every key of the factory floor, and no number at which a formula has a corner."""
    stops = [{"every": 90, "time": time(6, 0.1)}, {"jobs": 60, "time": time(4, 0.3)}]
    breakdowns = {"mtbf": 120, "mttr": 7, "repair_scv": 0.8, "by": "clock"}
    stations = {
        "etch": {"servers": 2, "service": time(0.8, 0.3), "maintenance": stops, "breakdowns": breakdowns},
        "oven": {"servers": 2, "service": time(6.5, 0.1), "batch": {"min": 2, "max": 5}, "delay": time(1.5, 0.2)},
        "test": {"servers": 2, "service": time(1.1, 1.6), "discipline": "preemptive"},
        "cpu": {"servers": 2, "service": time(2.5, 2.5), "discipline": "sharing"},
        "kiln": {"service": time(3.2, 0.4)},
    }
    route = [
        "etch",
        {"station": "oven", "family": "bake"},
        {"station": "test", "rework": {"to": 0, "probability": 0.1}},
    ]
    firing = {"station": "kiln", "batch": 3, "delay": time(0.7, 0.5)}
    classes = {
        "lot": {"arrival": {"rate": 0.5, "scv": 0.6, "batch": 2}, "route": [*route, firing, "etch"]},
        "hot": {"arrival": {"rate": 0.2, "scv": 1.5}, "route": route, "priority": 1},
        "probe": {
            "arrivals": {"etch": {"rate": 0.3, "scv": 2.0}},
            "routing": {"etch": {"test": 0.4, "cpu": 0.6}},
            "dispatch": {"etch": "round-robin"},
        },
    }
    return qnjax.from_dict({"name": "Shop", "time_unit": "h", "stations": stations, "classes": classes})
