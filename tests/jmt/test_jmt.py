"""JMT's files mean here what they mean there, or are refused by name."""

import json

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qnjax

CLOSED = '<userClass name="A" type="closed" customers="3" referenceSource="think"/>'
JMVA = """<model><parameters>
<classes><closedclass name="A" population="4"/><openclass name="B" rate="0.1"/></classes>
<stations>{}</stations></parameters></model>"""


def single(jmt, service=None, **options):
    queue = jmt.station("café", {"A": service or jmt.exponential(1.0)}, **options)
    return jmt.write([jmt.source({"A": jmt.exponential(0.5)}), queue], "in>café café>out")


def test_commands_take_a_jmt_file_and_convert_writes_our_own(jmt, cli, tmp_path):
    path = single(jmt)
    assert json.loads(cli("evaluate", path, "--format", "json").out)["stations"]["café"]["wait"] == pytest.approx(1.0)
    assert cli("convert", path, tmp_path / "ours.toml").code == 0
    assert qnjax.load(tmp_path / "ours.toml").to_dict() == qnjax.load(path).to_dict()
    assert cli("convert", tmp_path / "ours.toml", tmp_path / "back.jsimg").code == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "numbers", "truth"),
    [
        ("Erlang", {"r": 3, "alpha": 2}, stats.erlang(3, scale=0.5)),
        ("GammaDistr", {"alpha": 0.5, "beta": 3}, stats.gamma(0.5, scale=3)),
        ("Lognormal", {"mu": 0, "sigma": 0.7}, stats.lognorm(0.7)),
        ("Uniform", {"min": 1, "max": 2}, stats.uniform(1, 1)),
        ("Pareto", {"alpha": 3, "k": 0.5}, stats.pareto(3, scale=0.5)),
        ("Weibull", {"alpha": 2, "r": 1.5}, stats.weibull_min(1.5, scale=2)),
    ],
)
def test_laws_that_we_have(jmt, kind, numbers, truth):
    numbers = qnjax.load(single(jmt, jmt.law(kind, **numbers))).parameters
    assert_allclose([*numbers.service_mean, *numbers.service_scv], [truth.mean(), truth.var() / truth.mean() ** 2])


@pytest.mark.parametrize(
    ("kind", "numbers", "mean", "second"),
    [
        ("Normal", {"mean": 1, "standardDeviation": 1}, *map(stats.truncnorm(-1, 99, loc=1).moment, (1, 2))),
        ("HyperExp", {"p": 0.5, "lambda1": 1, "lambda2": 4}, 0.625, 1.0625),
        ("CoxianDistr", {"lambda0": 2, "lambda1": 2, "phi0": 0}, 1.0, 1.5),
    ],
)
def test_laws_that_we_match_by_their_moments_warn(jmt, kind, numbers, mean, second):
    with pytest.warns(qnjax.QnjaxWarning, match=f"café, class A: only the mean and variance of this {kind}"):
        numbers = qnjax.load(single(jmt, jmt.law(kind, **numbers))).parameters
    assert_allclose([*numbers.service_mean, *numbers.service_scv], [mean, second / mean**2 - 1])


def test_a_replayer_is_looked_for_beside_the_model(jmt, tmp_path):
    path = single(jmt, jmt.law("Replayer", fileName=r"C:\runs\times.txt"))
    with pytest.raises(qnjax.InputError, match=r"times\.txt' is missing"):
        qnjax.load(path)
    (tmp_path / "times.txt").write_text("0.5\n1.5\n")
    with pytest.warns(qnjax.QnjaxWarning, match="not in their order"):
        assert_allclose(qnjax.load(path).parameters.service_scv, [0.25])


def test_limits_priorities_and_patience(jmt):
    times = dict.fromkeys("AB", jmt.exponential(2))
    leaving = jmt.listed("Impatience", dict.fromkeys("AB", jmt.law("DeterministicDistr", "Reneging", t=4)))
    nodes = [
        jmt.source(dict.fromkeys("AB", jmt.exponential(0.5))),
        jmt.station("a", times, servers=2, size=5, put="TailStrategyPriority", more=leaving),
        jmt.station("b", times, size=3, rule="BAS blocking"),
        jmt.station("c", times, kind="PreemptiveServer", put="FCFSPRStrategyPriority"),
    ]
    classes = '<userClass name="A" type="open" priority="2"/><userClass name="B" type="open" priority="0"/>'
    model = qnjax.load(jmt.write(nodes, "in>a a>b b>c c>out", classes)).to_dict()
    a, b, c = model["stations"].values()
    assert (a["servers"], a["capacity"], a["patience"], a.get("discipline")) == (2, 5, {"mean": 4, "scv": 0}, None)
    assert (b["when_full"], b["discipline"], c["discipline"]) == ("block", "fifo", "preemptive")
    assert model["classes"]["A"]["priority"] == 2


@pytest.mark.parametrize("poisson", [True, False])
def test_only_a_poisson_source_is_split_into_independent_streams(jmt, poisson):
    gap = jmt.exponential(1) if poisson else jmt.law("DeterministicDistr", t=1)
    queues = [jmt.station(name, {"A": jmt.exponential(2)}) for name in "ab"]
    path = jmt.write([jmt.source({"A": gap}, jmt.shares(a=0.25, b=0.75)), *queues], "in>a in>b a>out b>out")
    network = qnjax.load(path)
    assert network.stations == (("a", "b") if poisson else ("in", "a", "b"))
    assert_allclose(qnjax.Flows(network.designs()).stations.rate[-2:, 0], [0.25, 0.75])


def test_a_probability_for_a_renamed_station_goes_to_the_connection_left_over(jmt):
    queue = jmt.station("a", {"A": jmt.exponential(4)}, route=jmt.shares(old=0.25, out=0.75))
    with pytest.warns(qnjax.QnjaxWarning, match="'old', to which no connection leads; it is taken for 'a'"):
        network = qnjax.load(jmt.write([jmt.source({"A": jmt.exponential(1)}), queue], "in>a a>a a>out"))
    assert network["classes.A.routing.a.a"] == 0.25


def test_a_sink_takes_its_turn_in_a_round_robin(jmt):
    queue = jmt.station("a", {"A": jmt.exponential(4)}, route=jmt.part("RoundRobinStrategy"))
    job = qnjax.load(jmt.write([jmt.source({"A": jmt.exponential(1)}), queue], "in>a a>a a>out")).to_dict()["classes"]
    assert (job["A"]["routing"], job["A"]["dispatch"]) == ({"a": {"a": 0.5, "out": 0.5}}, {"a": "round-robin"})


def test_a_closed_class_cycles_through_its_reference_station_and_never_leaves(jmt):
    times = {"A": jmt.exponential(1)}
    nodes = [jmt.station("think", times, kind="Delay"), jmt.station("cpu", times, kind="PSServer")]
    network = qnjax.load(jmt.write(nodes, "think>cpu cpu>cpu cpu>think cpu>out", CLOSED))
    assert (network["classes.A.population"], network["stations.think.servers"]) == (3, float("inf"))
    assert_allclose(qnjax.Flows(network.designs()).visit_count[:, 0], [1, 2])


def mva_station(tag, name, times, visits):
    def each(tag, numbers):
        return "".join(f'<{tag} customerclass="{job}">{x}</{tag}>' for job, x in zip("AB", numbers, strict=True))

    inside = f"<servicetimes>{each('servicetime', times)}</servicetimes><visits>{each('visit', visits)}</visits>"
    return f'<{tag} name="{name}">{inside}</{tag}>'


def test_a_product_form_model_keeps_its_visits(tmp_path):
    stations = mva_station("delaystation", "think", (5, 0), (1, 0)) + mva_station("listation", "cpu", (1, 2), (4, 0.5))
    (path := tmp_path / "mixed.jmva").write_text(JMVA.format(stations))
    network = qnjax.load(path)
    assert_allclose(qnjax.Flows(network.designs()).visit_count[:, 0], [1, 4, 0.5])
    assert network.to_dict()["stations"]["cpu"]["discipline"] == "sharing"
    path.write_text(JMVA.format(stations + mva_station("ldstation", "disk", ("1;2", "1;2"), (1, 1))))
    with pytest.raises(qnjax.NotApplicableError, match=r"load-dependent service \(at disk\)"):
        qnjax.load(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"put": "HeadStrategy"}, r"the queue discipline LCFS \(at café\)"),
        ({"kind": "ClassSwitch"}, "class switching"),
        ({"kind": "Fork"}, "fork-join"),
        ({"size": 3, "rule": "waiting queue"}, "the drop rule 'waiting queue'"),
        ({"size": 3, "rule": "BAS blocking"}, "a source that is blocked"),
        ({"more": '<parameter name="switchover"><value>1</value></parameter>'}, "the setting switchover"),
        ({"more": '<parameter name="classParallelism"><value>2</value></parameter>'}, "classParallelism"),
        ({"servers": "VAL3"}, "café, maxJobs: this is a template"),
    ],
)
def test_what_we_lack_is_refused_by_name(jmt, options, words):
    with pytest.raises(qnjax.InputError, match=rf"model\.jsimg: .*{words}"):
        qnjax.load(single(jmt, **options))


def test_a_correlated_law_is_refused_with_exit_code_2(jmt, cli):
    run = cli("evaluate", single(jmt, jmt.law("MMPP2Distr", lambda0=1)))
    assert run.code == 2 and "MMPP2" in run.err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><archive>&b;</archive>', "declares a DTD"),
        ("<archive><sim>", "not valid XML: no element found: line 1"),
        ("<solutions/>", "results and no model"),
        ("<html/>", "not a JMT model"),
    ],
)
def test_files_that_are_no_models(tmp_path, content, words):
    (path := tmp_path / "odd.jsim").write_text(content)
    with pytest.raises(qnjax.InputError, match=words):
        qnjax.load(path)


def test_services_may_be_listed_in_the_order_of_the_classes(jmt):
    path = single(jmt, jmt.exponential(4.0))
    path.write_bytes(path.read_bytes().replace(b'"ServerStrategy"><refClass>A</refClass>', b'"ServerStrategy">'))
    assert_allclose(qnjax.load(path).parameters.service_mean, [0.25])


def test_a_name_that_is_given_twice_is_refused(jmt):
    twins = [jmt.station("q", {"A": jmt.exponential(rate)}) for rate in (1.0, 5.0)]
    with pytest.raises(qnjax.InputError, match="'q' is given twice"):
        qnjax.load(jmt.write([jmt.source({"A": jmt.exponential(0.5)}), *twins], "in>q q>out"))


@pytest.mark.parametrize(
    ("kind", "numbers"),
    [("HyperExp", {"p": 1.5, "lambda1": 1, "lambda2": 3}), ("CoxianDistr", {"lambda0": 1, "lambda1": -4, "phi0": 0.5})],
)
def test_impossible_phases_are_refused(jmt, kind, numbers):
    with pytest.raises(qnjax.InputError, match="out of range"):
        qnjax.load(single(jmt, jmt.law(kind, **numbers)))


def test_services_for_several_types_of_server_are_refused_with_all_that_they_need(jmt):
    path = single(jmt, jmt.law("MAPDistr") + jmt.exponential(1.0))
    path.write_bytes(path.read_bytes().replace(b'"ServerStrategy"><refClass>A</refClass>', b'"ServerStrategy">'))
    with pytest.raises(qnjax.NotApplicableError, match=r"several types of server \(at café\).*\(MAP\)"):
        qnjax.load(path)


def test_what_we_lack_is_named_before_what_could_not_be_read(jmt):
    more = '<parameter name="switchover"><value>1</value></parameter>'
    with pytest.raises(qnjax.NotApplicableError, match="the setting switchover"):
        qnjax.load(single(jmt, jmt.part("SomethingNew"), more=more))


def test_a_routing_that_switches_classes_is_refused_on_a_single_connection(jmt):
    with pytest.raises(qnjax.NotApplicableError, match=r"class switching \(at café\)"):
        qnjax.load(single(jmt, route=jmt.part("ClassSwitchRoutingStrategy")))


@pytest.mark.parametrize("options", [{"kind": "PSServer"}, {"put": "FCFSPRStrategyPriority"}])
def test_reneging_after_service_has_begun_is_refused(jmt, options):
    leaving = jmt.listed("Impatience", {"A": jmt.law("DeterministicDistr", "Reneging", t=4)})
    with pytest.raises(qnjax.NotApplicableError, match="reneging after service has begun"):
        qnjax.load(single(jmt, more=leaving, **options))


def test_a_name_may_end_in_a_blank(jmt):
    nodes = [jmt.source({"A ": jmt.exponential(0.5)}), jmt.station("q", {"A ": jmt.exponential(1.0)})]
    assert qnjax.load(jmt.write(nodes, "in>q q>out", '<userClass name="A " type="open"/>')).classes == ("A",)


def test_a_replayer_is_found_where_its_own_path_cannot_even_be_tried(jmt, tmp_path):
    (tmp_path / "times.txt").write_text("0.5\n1.5\n")
    with pytest.warns(qnjax.QnjaxWarning, match="not in their order"):
        qnjax.load(single(jmt, jmt.law("Replayer", fileName="C:" + r"\runs" * 60 + r"\times.txt")))


def test_a_reference_station_with_several_visits_draws_a_warning(tmp_path):
    model = JMVA.format(mva_station("listation", "cpu", (1, 1), (4, 1)))
    reference = '<ReferenceStation><Class name="A" refStation="cpu"/></ReferenceStation></parameters>'
    (path := tmp_path / "visits.jmva").write_text(model.replace("</parameters>", reference))
    with pytest.warns(qnjax.QnjaxWarning, match="a cycle with 4 visits to its reference station 'cpu'"):
        qnjax.load(path)
