"""The optimisers under other settings, and for other devices."""

import jax
import numpy as np
import pytest

import qnjax
from qnjax.optimization import batches

LINE = qnjax.line([0.7, 0.5, 0.8, 0.6], [2.0, 0.5, 1.0, 0.0])


def test_every_program_lowers_for_cuda_under_strict_ranks(monkeypatch):
    lowered = set()

    def lowering(jitted):
        def call(*arguments):
            if jitted.__name__ not in lowered:
                text = jitted.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
                assert "callback" not in text and "lapack" not in text
                lowered.add(jitted.__name__)
            return jitted(*arguments)

        return call

    monkeypatch.setattr(batches, "thread_safe", lowering)
    two = np.int64(2)
    with jax.numpy_rank_promotion("raise"):
        qnjax.sensitivity(LINE, parameters=["stations.*.speed", "load"], method="qna")
        assert qnjax.optimize(LINE, "speed", budget=np.int64(6), method="qna").converged
        qnjax.tradeoff(LINE, "speed", np.arange(5, 7), method="qna")
        values = [
            qnjax.best_order(LINE, search=search, starts=two, seed=two, fixed={"s1": two}, method="qna").value
            for search in ("enumeration", "subsets", "gradient")
        ]
    assert values == pytest.approx(values[:1] * 3)
    assert lowered >= {"_trace_slopes", "_trace_solve", "_trace_solve_each", "_trace_chunk", "_trace_chain", "_next"}
