"""Random mixes of all the keys: the queue engine's tables stay consistent, and it reports just the deadlocks."""

import numpy as np
import pytest

import qnjax
from benchmarks.corpus.quick import DrawnModel
from qnjax.errors import InfeasibleError
from qnjax.simulation.engine import named_sums
from qnjax.simulation.queues import world as worlds
from qnjax.simulation.queues.engine import QueueEngine
from qnjax.simulation.scales import nominal_scales


def drawn(seed, tight):
    """In a `tight` model every station has a capacity and blocks, so that many deadlock."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def time(mean):
        return {"mean": mean * pick(0.5, 1), "scv": pick(0, 0, 1, 3)}

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.35}

    def station():
        keys = {"servers": pick(1, 1, 2, 5, "inf"), "service": time(0.4)}
        keys |= some(discipline=pick("fifo", "preemptive", "sharing"), delay=time(1), patience=time(3))
        keys |= some(batch=pick(2, {"min": 1, "max": 3}), setup=time(0.1) | {"every": 2})
        if keys["servers"] != "inf":
            keys |= some(breakdowns={"mtbf": 9, "mttr": 1, "by": pick("work", "clock")})
            keys |= some(maintenance=[{"every": 16, "time": time(1)}, {"jobs": 7, "time": time(0.5)}])
        room = {"capacity": min(float(keys["servers"]), 5) + pick(1, 2), "when_full": pick("drop", "block", "block")}
        return keys | (room | {"when_full": "block"} if tight else pick({}, room))

    def job():
        route = [{"station": pick(*"abc")} | some(priority=pick(0, 2), family="x") for _ in range(pick(1, 3, 4))]
        route[-1] |= some(probability=0.6, rework={"to": 0, "probability": 0.2})
        arrival = {"rate": 0.25, "scv": pick(0, 1)} | some(batch=3)
        return {"route": route, "priority": pick(0, 1)} | pick({"arrival": arrival}, {"population": pick(3, 9)})

    return qnjax.from_dict({"stations": {name: station() for name in "abc"}, "classes": {"x": job(), "y": job()}})


def check(world, sums):
    at, servers = world.tables["nodes"][:3], world.tables["servers"]
    own = (at["servers"] > 0) & (at["sharing"] == 0)
    for count, column in (("free", "idle"), ("down", "down")):
        assert np.array_equal(at[count][own], np.bincount(servers["node"], servers[column], 3)[own])
    assert not (servers["idle"] & (servers["down"] | (servers["held"] > 0))).any()
    assert (servers["idle"] | servers["down"] | (servers["held"] > 0))[own[servers["node"]]].all()
    assert not ((at["free"] > 0) & (at["waiting"] > 0) & (at["batching"] == 0)).any()
    assert not ((at["blocked_head"] >= 0) & (at["present"] < at["capacity"])).any()
    inside = (sums["came"] - sums["count"] - sums["lost"])[:3]
    assert np.all((at["waiting"] + at["working"] <= inside) & (inside <= at["present"]))
    assert np.all(at["present"] <= at["capacity"])
    assert all(np.all(column >= -1e-6) for column in sums.values())


@pytest.mark.parametrize(("tight", "least_played", "least_deadlocked"), [(False, 50, 0), (True, 15, 10)])
def test_random_mixes_of_keys(monkeypatch, tight, least_played, least_deadlocked):
    played = deadlocked = 0
    for seed in range(70):
        model = DrawnModel(drawn(seed, tight))
        world, total = QueueEngine(model, nominal_scales(model), seed, 1).new_world(0), 0
        try:
            for _ in range(8):
                total = total + world.play(200.0).sums
                check(world, named_sums(total))
            full = world.present >= world.tables["nodes"]["capacity"][:3]
            later = named_sums(world.play(500.0).sums[:3])
            moving = ((later["count"] > 0) | (later["lost_time"] > 0))[full]
            # A closed class that keeps its places can shut others out for ever, which is no deadlock.
            assert moving.all() or (moving.any() and len(model.network.structure.limits.closed)), seed
            played += 1
        except InfeasibleError as error:
            assert "deadlock" in str(error), seed
            named = [repr(name) in str(error) for name in "abc"]
            with monkeypatch.context() as patch:
                patch.setattr(worlds, "require_no_deadlock", lambda *_: None)
                world.play(200.0)
                assert any(named) and not world.play(500.0).sums[:3, 0][named].any(), seed
            deadlocked += 1
    assert played >= least_played and deadlocked >= least_deadlocked
