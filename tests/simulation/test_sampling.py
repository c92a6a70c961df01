import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qnjax.model.structure import Law
from qnjax.simulation import histograms, sampling
from qnjax.simulation.sampling import Time


class Hyperexponential:
    def __init__(self, scv):
        self.p = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2

    def cdf(self, x):
        return 1 - self.p * np.exp(-2 * self.p * x) - (1 - self.p) * np.exp(-2 * (1 - self.p) * x)


LAWS = [
    (None, 1.0, stats.expon()),
    (None, 0.3, stats.gamma(1 / 0.3, scale=0.3)),
    (None, 1e-4, stats.gamma(1e4, scale=1e-4)),
    (None, 8.0, Hyperexponential(8.0)),
    ("gamma", 5.0, stats.gamma(0.2, scale=5)),
    ("erlang", 0.25, stats.erlang(4, scale=0.25)),
    ("lognormal", 2.0, stats.lognorm(np.sqrt(np.log(3)), scale=3**-0.5)),
    ("uniform", 1 / 12, stats.uniform(0.5, 1)),
    ("weibull", 5.0, stats.weibull_min(0.5, scale=0.5)),
    ("pareto", 1 / 3, stats.pareto(3, scale=2 / 3)),
]


@jax.jit
def draws(times):
    keys = sampling.mix(jnp.arange(200_000, dtype=jnp.uint64) * sampling.GOLDEN)
    return jax.vmap(lambda key: sampling.draw(times, jnp.uint64(0), key))(keys)


def sample(time):
    return np.asarray(draws(sampling.tabulate([time], 1, 1)))


def test_the_hash_is_splitmix64():
    # The first outputs of the reference generator from state 0.
    found = [int(sampling.bits_for(jnp.uint64(0), k)) for k in (1, 2, 3)]
    assert found == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@pytest.mark.parametrize(("name", "scv", "law"), LAWS)
def test_draws_follow_their_law(name, scv, law):
    assert stats.kstest(sample(Time(3.0, scv, Law(name))) / 3, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("corners", [(0.2, 0.6, 2.2), (0.0, 0.0, 3.0), (0.5, 1.25, 1.25)])
def test_triangular_draws(corners):
    low, mode, high = corners
    law = stats.triang((mode - low) / (high - low), low, high - low)
    found = sample(Time(1.0, law.var(), Law("triangular", corners=np.array(corners))))
    assert stats.kstest(found, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "scv"), [(None, 1e-9), (None, 0.02), (None, 1.0), ("gamma", 30.0), ("lognormal", 2.0), ("uniform", 0.3)]
)
def test_the_cubics_have_the_moments_of_their_law(name, scv):
    cubics = sampling.tabulate([Time(1.0, scv, Law(name))], 1, 1).cubics.reshape(-1, 4)
    x, weights = np.polynomial.legendre.leggauss(9)
    values = np.maximum(np.polynomial.polynomial.polyval((x + 1) / 2, cubics.T), 0)
    chance = np.tile(sampling._WIDTHS, 2)[:, None] * weights / 2
    assert (chance * values).sum() == pytest.approx(1, rel=1e-6)
    assert (chance * (values - 1) ** 2).sum() == pytest.approx(scv, rel=1e-6)


def test_constant_and_empirical_times_take_only_their_values():
    assert set(sample(Time(0.7, 0.0))) == {0.7}
    values, counts = np.unique(
        sample(Time(2.0, 0.0, Law("empirical", np.array([2.5, 0.5, 0.5, 0.5])))), return_counts=True
    )
    assert list(values) == [1.0, 5.0]
    assert counts[0] / counts.sum() == pytest.approx(0.75, abs=0.005)


@pytest.mark.parametrize("scv", [0.0, 0.5, 6.0])
def test_sources_start_in_equilibrium(scv):
    first, _ = sampling.equilibrium(Time(2.0, scv), 100_000, np.random.default_rng(0))
    assert first.mean() == pytest.approx(1 + scv, rel=0.02)


def test_histograms_give_quantiles_tails_and_atoms():
    random = np.random.default_rng(0)
    values = np.concatenate([np.zeros(20_000), np.full(30_000, 0.37), 1 + random.lognormal(size=50_000)])

    def record(histogram, value):
        return histograms.record(histogram, jnp.uint64(0), 1024, value, jnp.float64(1.3), jnp.bool_(True)), None

    histogram = np.asarray(jax.lax.scan(record, jnp.zeros((1024, 3)), values)[0])[None]
    for level in (0.1, 0.3, 0.6, 0.95, 0.99):
        assert histograms.quantile(histogram, level)[0] == pytest.approx(np.quantile(values, level), rel=3e-3)
    for time in (0, 0.37, 2.0):
        assert histograms.exceedance(histogram, time)[0] == pytest.approx((values > time).mean(), abs=1e-3)
    assert histograms.deviation(histogram)[0] == pytest.approx(values.std())
    assert np.isnan(histograms.quantile(0 * histogram, 0.5)[0])
