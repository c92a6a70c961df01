"""Several devices, and a real Dask cluster on the loopback interface."""

import functools
import os
import signal
import subprocess
import sys
import textwrap

import pandas as pd
import pytest

import qnjax
from qnjax.errors import InputError
from qnjax.sweeps.reduce.reductions import Best, Pareto, Summary
from qnjax.sweeps.store.folders import read_sweep, sweep_to_folder

# Another process compiles with other settings than the tests do, which may change the last digit.
same = functools.partial(pd.testing.assert_frame_equal, rtol=1e-9, check_index_type=False)


def test_three_devices_give_the_numbers_of_one(tmp_path):
    script = """
        import sys, jax, numpy as np, pandas as pd, qnjax
        from qnjax.sweeps.store.folders import read_sweep, sweep_to_folder
        from qnjax.sweeps import tuning
        from qnjax.sweeps.run.devices import Runner
        from qnjax.sweeps.job import make_job
        from qnjax.sweeps.reduce.reductions import Best, Summary

        jax.config.update("jax_num_cpu_devices", 3)
        jax.config.update("jax_disable_most_optimizations", True)
        tuning.sizes = lambda *_: (256, 16)
        line = qnjax.line([0.6, 0.9], [1.0, 0.5])
        space = qnjax.grid({"load": np.linspace(-0.1, 1.1, 201), "stations.s1.speed": np.linspace(0.5, 2, 199)})
        for designs, options in (
            (space.to_frame(), {}),
            (space, {"reduce": Best(20, maximize="network.sojourn")}),
            (space, {"reduce": Summary("stations.s1.speed")}),
            (space, {}),
        ):
            one, all = (qnjax.sweep(line, designs, None, "qna", devices=d, **options) for d in (None, "all"))
            pd.testing.assert_frame_equal(all, one, check_exact=True)
        sweep_to_folder(sys.argv[1], line, space, None, "qna", devices=jax.devices())
        pd.testing.assert_frame_equal(read_sweep(sys.argv[1]), one, check_exact=True)
        chunks = Runner(make_job(line, space, None, "qna"), 3).chunks(range(space.size))
        print(*(device.id for chunk in chunks for device in chunk.metrics.devices()))
    """
    command = [sys.executable, "-c", textwrap.dedent(script), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("0 1 2 0 1 2")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "threads_per_worker": 1}
    # Even without a dashboard, a scheduler answers HTTP; this keeps that on the loopback interface too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_answers_of_one_process(client, case, tmp_path):
    for reduction in (Best(30, minimize="network.cost"), Summary("stations.s1.speed")):
        found = qnjax.sweep(*case.question, reduce=reduction, client=client)
        expected = qnjax.sweep(*case.question, reduce=reduction)
        same(found, expected)
    front = qnjax.sweep(*case.question, reduce=Pareto("network.sojourn", "classes.jobs.throughput"), client=client)
    same(front, case.table.loc[front.index])
    assert len(front) > 10
    sweep_to_folder(tmp_path, *case.question, client=client.scheduler.address)
    same(read_sweep(tmp_path), case.table)


def test_a_worker_killed_in_mid_sweep_loses_nothing(client, line, case):
    space = qnjax.grid({"stations.s3.speed": [1.0, 1.1, 1.2, 1.3, 1.4]}) * case.space
    question, workers, killed = (line, space, case.metrics, "qna"), client.run(os.getpid), []

    def kill_a_busy_worker(done, total):
        if not killed:
            held = {address: len(keys) for address, keys in client.has_what().items()}
            killed.append((done, max(held, key=held.get)))
            os.kill(workers[killed[0][1]], signal.SIGKILL)

    table = qnjax.sweep(*question, client=client, progress=kill_a_busy_worker)
    assert killed[0][0] < len(table) / 10
    assert killed[0][1] not in client.nthreads()
    same(table, qnjax.sweep(*question))


def test_what_is_no_cluster_is_refused(case):
    pytest.importorskip("distributed")
    for client, words in ((3, "should be a Dask client"), ("nonsense://127.0.0.1:1", "cannot reach a scheduler")):
        with pytest.raises(InputError, match=words):
            qnjax.sweep(*case.question, client=client)
