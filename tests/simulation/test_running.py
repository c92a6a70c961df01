"""Seeds, compilation, buffers, caps and refusals."""

import pickle

import jax
import numpy as np
import pytest

import qnjax
from qnjax import progress
from qnjax.errors import InfeasibleError, InputError, NotApplicableError
from qnjax.simulation.fifo import engine, inputs
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.replications import Replications
from qnjax.simulation.scales import scales
from qnjax.simulation.simulate import simulate

LINE = qnjax.line([0.7, 1.2, 0.5], [0.5, 2.0, 1.0], servers=[1, 2, 1])


def quick(network=LINE, **options):
    return simulate(network, **{"precision": None, "max_visits": 3e5, "replications": 4} | options)


def single(arrival, mean=0.5, **keys):
    return qnjax.from_dict(
        {"stations": {"s": {"service": {"mean": mean}, **keys}}, "classes": {"c": {"arrival": arrival, "route": ["s"]}}}
    )


def test_the_seed_alone_settles_the_answer():
    first = quick(threads=1)
    with jax.enable_x64(False):
        again = quick(threads=3)
        assert again["stations.s1.*"].dtype == np.float64
    assert first.to_dict() == again.to_dict()
    assert first.to_dict() != quick(seed=1).to_dict()


def test_designs_share_random_numbers_and_programs():
    base = quick()
    compiled = engine._compiled._cache_size()
    faster = quick(LINE.replace({"stations.s2.speed": 1.01, "stations.s3.servers": 40, "stations.s3.service.scv": 3}))
    assert faster.wait[0] == pytest.approx(base.wait[0], rel=1e-9)
    # An M/M/2 wait falls by 1 + 2 / (1 - rho^2) = 4.1% here, which is about one half-width.
    assert 1 - faster.wait[1] / base.wait[1] == pytest.approx(0.041, abs=0.005)
    quick(qnjax.line([0.5] * 12))
    assert engine._compiled._cache_size() == compiled


def test_an_order_is_simulated_with_each_station_keeping_its_numbers():
    base, turned = quick(), quick(LINE.replace({"order": ["s3", "s2", "s1"]}))
    assert turned.wait[2] == pytest.approx(0.5, rel=0.08)  # now M/M/1
    assert turned.structure == base.structure
    assert turned.utilization == pytest.approx(base.utilization, rel=5e-4)


def test_the_precision_is_met_and_reported():
    result = simulate(LINE, precision=0.03)
    assert result.ok and result.run.settled and not result.run.warnings
    assert (result.wait_half_width / result.wait).max() == pytest.approx(result.run.precision)
    assert result.run.precision <= 0.03


def test_a_run_that_is_cut_short_says_so():
    result = quick(precision=0.001)
    assert result.status_name == "not_converged" and result.run.settled
    assert "300,000 visits" in result.run.warnings[0] and "not 0.1%" in result.run.warnings[0]
    assert result.run.visits == pytest.approx(3e5, rel=0.02)
    result = quick(qnjax.line([0.999]))
    assert not result.ok and not result.run.settled and "has not settled" in result.run.warnings[0]


def test_a_run_that_cannot_settle_says_so_at_once():
    result = simulate(qnjax.line([0.9999]))
    assert result.status_name == "not_converged" and result.run.visits < 2e6
    assert "cannot settle within the cap of 2,000,000,000 visits" in result.run.warnings[0]


def test_instability_below_full_load_shows_as_drift():
    # After Bramson (1994): FIFO with a long run of quick visits can be unstable although each load is below 1.
    def steps(*pairs):
        return [{"station": name, "service": {"mean": mean}} for name, mean in pairs]

    route = steps(("a", 0.001), ("b", 0.9), *[("b", 0.001)] * 6, ("a", 0.9))
    network = qnjax.from_dict(
        {"stations": {"a": {}, "b": {}}, "classes": {"c": {"arrival": {"rate": 1}, "route": route}}}
    )
    result = quick(network, max_visits=3e6, replications=16)
    assert result.status_name == "not_converged" and "drifting" in result.run.warnings[0]


def sums(network, room=None, threads=1, duration=300.0):
    model = FlatModel(network)
    sizes = scales(model) if room is None else scales(model)._replace(jobs=np.array([room]))
    runs = Replications(model, sizes, 0, engine.FifoEngine(model, sizes, 0, threads))
    runs.add(2)
    return (runs.advance(duration).sums + runs.advance(duration).sums)[..., :4], runs


def test_a_full_buffer_grows_and_loses_nothing(monkeypatch):
    network = single({"rate": 1}, 200, servers="inf")
    roomy, _ = sums(network, 4000)
    tight, runs = sums(network, 1)
    assert 64 < runs.engine.states[0].slots < 4000
    np.testing.assert_allclose(tight, roomy, rtol=1e-12)
    monkeypatch.setattr(inputs, "MOST_JOBS", 128)
    with pytest.raises(InfeasibleError, match=r"classes\.c\.arrival.*is full"):
        sums(network, 1)


def test_replications_side_by_side_give_the_same_sums():
    network = single({"rate": 1}, 60, servers=70)
    np.testing.assert_allclose(sums(network, 1, 2, 100.0)[0], sums(network, 1, 1, 100.0)[0], rtol=1e-9)


def test_the_loop_is_one_kernel_that_copies_no_arrays():
    model = FlatModel(LINE)
    arguments = inputs.model_tables(model, scales(model)), inputs.first_state(model, scales(model), 0, 0)
    if jax.default_backend() != "cpu":
        pytest.skip("the kernel is for CPUs")
    text = engine._compiled.lower(arguments[0], inputs.unpacked(arguments[1]), np.float64(1)).compile().as_text()
    inner, entry = text.split("\nENTRY")
    assert "xla_cpu_small_call" in entry and " while(" not in entry
    assert not [line for line in inner.splitlines() if "]{0} copy(" in line or "]{1,0} copy(" in line]


def test_idle_stations_and_classes():
    jobs = {"busy": {"arrival": {"rate": 1}, "route": ["a"]}, "idle": {"arrival": {"rate": 0}, "route": ["b"]}}
    stations = {"a": {"service": {"mean": 0.5}}, "b": {"service": {"mean": 1}}, "c": {}}
    result = quick(qnjax.from_dict({"stations": stations, "classes": jobs}), precision=0.2)
    assert result.ok and list(result.wait[1:]) == [0, 0] == list(result.wait_half_width[1:])
    assert result.to_dict()["classes"]["idle"]["sojourn"] is None


def test_a_class_too_rare_to_see_is_named_and_not_waited_for():
    jobs = {name: {"arrival": {"rate": rate}, "route": ["a"]} for name, rate in (("busy", 1), ("rare", 1e-9))}
    result = simulate(qnjax.from_dict({"stations": {"a": {"service": {"mean": 0.5}}}, "classes": jobs}), precision=0.1)
    assert not result.ok and "classes.rare.sojourn" in result.run.warnings[0] and result.run.visits < 1e6


def test_the_result_reads_like_that_of_evaluate():
    result, exact = quick(), qnjax.evaluate(LINE, "qna")
    for scope in ("stations", "classes", "network"):
        assert set(qnjax.methods.metrics.STANDARD[scope]) <= set(result.to_frame(scope))
    assert result.bottleneck == exact.bottleneck and isinstance(result["network.sojourn"], float)
    assert {"wait_p99", "wait_p99_half_width"} <= set(result.including("wait_p99").to_frame())
    assert pickle.loads(pickle.dumps(result)).sojourn_p50 == jax.device_get(result).sojourn_p50
    assert "+-" in repr(result) and "wait_half_width" in result._repr_html_()
    assert not hasattr(result, "wiat")
    with pytest.raises(InputError, match="did you mean 'wait'"):
        result["stations.s1.wiat"]


def test_progress_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    quick(progress=False)
    assert capsys.readouterr() == ("", "")
    quick()
    out, err = capsys.readouterr()
    assert not out and "of at most 300,000 visits" in err


@pytest.mark.parametrize(
    ("network", "error", "words"),
    [
        (single({"rate": 2}), InfeasibleError, r"s \(utilization 1\)"),
        (single({"rate": 1}, breakdowns={"mtbf": 1, "mttr": 2}), InfeasibleError, "utilization 1.5"),
        (single({"rate": 1}, servers=1.5), NotApplicableError, "stations.s.servers: .*whole number"),
        (single({"rate": 1, "sources": 2.5}), NotApplicableError, "arrival.sources: .*whole number"),
        (single({"rate": 1, "periodic": {"spacing": 0, "size": 2.5}}), NotApplicableError, "periodic.size"),
        (single({"rate": 1, "variability": {"rho": [0.5], "scv": [2]}}), NotApplicableError, "variability function"),
        (single({"rate": 0}), NotApplicableError, "nothing to simulate"),
        (LINE.replace({"stations.s1.speed": -1}), InputError, "stations.s1.speed"),
        ({}, InputError, "expected a Network"),
    ],
)
def test_models_are_refused_with_the_reason(network, error, words):
    with pytest.raises(error, match=words):
        simulate(network)


@pytest.mark.parametrize(
    ("name", "value"),
    [("seed", -1), ("seed", 0.5), ("precision", 0), ("precision", 2), ("max_visits", np.nan), ("replications", 1)],
)
def test_options_are_checked(name, value):
    with pytest.raises(InputError, match=name):
        simulate(LINE, **{name: value})


def test_tracing_is_refused():
    with pytest.raises(InputError, match="jit, vmap or grad"):
        jax.jit(simulate)(LINE)
