"""Small models, and a comparison of a simulated value with the truth."""

import numpy as np

import qnjax


def station(arrival, **keys):
    return {"stations": {"s": keys}, "classes": {"c": {"arrival": arrival, "route": ["s"]}}}


def run(model, precision=0.02):
    result = qnjax.simulate(qnjax.from_dict(model) if isinstance(model, dict) else model, precision=precision)
    assert result.ok, result.run.warnings
    return result


def near(result, path, truth):
    """Within twice the half-width, which chance exceeds once in 1,500 times, and that half-width is narrow."""
    width = result[f"{path}_half_width"]
    assert np.all(np.abs(result[path] - truth) <= 2 * width + 1e-9), (path, result[path], truth, width)
    assert np.all(width <= 0.12 * np.abs(truth) + 1e-3), (path, width)
