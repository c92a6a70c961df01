"""Spectra of streams, and streams that are not renewal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import qnjax
from qnjax.formulas import spectra
from qnjax.formulas.laws import hyperexponential_transform

OMEGA = np.geomspace(0.01, 100, 30)


def line(arrival):
    stations = {"a": {"service": {"mean": 0.3, "scv": 1.0}}, "b": {"service": {"mean": 0.8, "scv": 1.0}}}
    return qnjax.from_dict({"stations": stations, "classes": {"jobs": {"arrival": arrival, "route": ["a", "b"]}}})


@pytest.mark.parametrize(
    ("scv", "phi"), [(0.5, (1 + 0.5j * OMEGA) ** -2), (6.0, hyperexponential_transform(1j * OMEGA, 1.0, 6.0))]
)
def test_renewal_spectra_match_bartletts_formula(scv, phi):
    assert_allclose(spectra.renewal_excess(OMEGA, scv), 2 * (phi / (1 - phi)).real, rtol=0.01)


def test_modes_recover_the_spectrum_from_the_index_of_dispersion():
    scv, windows = 9.0, np.geomspace(0.01, 2000, 33)
    ratio = windows * 2 / (1 + scv)
    amplitudes, memories = spectra.dispersion_modes(windows, 1 + (scv - 1) * (1 + np.expm1(-ratio) / ratio))
    fitted = 1 + (amplitudes / (1 + (OMEGA[:, None] * memories) ** 2)).sum(1)
    assert_allclose(fitted, 1 + spectra.renewal_excess(OMEGA, scv), rtol=0.08)


@pytest.mark.parametrize(("spacing", "size"), [(0.0, 10), (0.5, 20), (1.0, 5)])
def test_periodic_spectrum_has_the_variance_of_the_counts(spacing, size):
    times = (np.arange(size) * spacing + size * np.arange(3)[:, None]).ravel()
    clock = np.linspace(size, 2 * size, 20000, endpoint=False)
    variance = 2 * np.var(np.searchsorted(times, clock) - clock)
    constant = 1 / 6
    band = quad(
        lambda w: float(spectra.periodic_excess(w, spacing, size) - spectra.renewal_excess(w, 0.0)) / w**2,
        0,
        np.inf,
        epsrel=1e-3,
    )
    assert constant + 2 / np.pi * band[0] == pytest.approx(variance, rel=0.25)


def test_many_sources_tend_to_poisson():
    network = line({"rate": 1.0, "scv": 6.0, "sources": 2})
    found = [
        qnjax.evaluate(network.replace({"classes.jobs.arrival.sources": n}), "spectral").wait for n in (1, 10, 1e6)
    ]
    poisson = np.array([0.3**2 / 0.7, 0.8**2 / 0.2])
    assert (np.diff(found, axis=0) < 0).all()
    assert_allclose(found[-1], poisson, rtol=0.01)


def test_periodic_bursts_against_simulation():
    network = line({"rate": 1.0, "periodic": {"spacing": 0.0, "size": 4}})
    rng, count = np.random.default_rng(0), 200000
    times, simulated = np.arange(count) // 4 * 4.0, []
    for mean in (0.3, 0.8):
        service = rng.exponential(mean, count)
        done = service.cumsum()
        starts = done - service + np.maximum.accumulate(times - (done - service))
        simulated.append((starts - times).mean())
        times = starts + service
    assert_allclose(qnjax.evaluate(network, "spectral").wait, simulated, rtol=0.25)


def test_a_trace_of_a_renewal_stream_gives_that_streams_waits(tmp_path):
    rng, scv, count = np.random.default_rng(1), 4.0, 60000
    share = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2
    gaps = rng.exponential(size=count) / np.where(rng.random(count) < share, 2 * share, 2 - 2 * share)
    np.savetxt(tmp_path / "trace.csv", gaps.cumsum(), header="time", comments="")
    traced = qnjax.evaluate(line({"rate": 1.0, "trace": str(tmp_path / "trace.csv")}), "spectral").wait
    assert_allclose(traced, qnjax.evaluate(line({"rate": 1.0, "scv": scv}), "spectral").wait, rtol=0.15)


def test_a_variability_function_is_refused():
    with pytest.raises(qnjax.NotApplicableError, match=r"classes\.jobs\.arrival: .*variability-functions"):
        qnjax.evaluate(line({"rate": 1.0, "variability": {"rho": [0.5], "scv": [2.0]}}), "spectral")
