import numpy as np
import pytest
from scipy import stats

from netsim import kernel
from netsim.numerics import streams
from netsim.numerics.entropy import entropy, entropy_and_surprise, log2
from netsim.numerics.normal import normal


def test_generator_is_numpys_sfc64():
    states = streams.seed_stream(7, "access", 3)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": states[2].copy()}}
    assert [streams.next_word(states, 2) for _ in range(99)] == reference.random_raw(99).tolist()


def test_a_uniform_number_has_the_top_bits_of_its_word():
    states = streams.seed_stream(7, "access", 200)
    states[:2] = [0, 0, 0, 0], [2**64 - 1, 0, 0, 0]  # The least and the largest.
    twin = states.copy()
    for node in range(len(states)):
        top_bits = int(streams.next_word(twin, node)) >> 11
        assert streams.uniform(states, node) == (top_bits | 1) / 2**53


@pytest.mark.parametrize("word", [0, 2**11, 2**40, 2**62 + 12345, 2**63, 2**64 - 2**13, 2**64 - 1])
def test_a_coin_falls_as_the_uniform_number_does_to_the_last_digit(word):
    def states():
        return np.array([[word, 0, 0, 0]], np.uint64)

    number = streams.uniform(states(), 0)
    for probability in (5e-324, np.nextafter(number, 0), number, np.nextafter(number, 1)):
        assert streams.happens(states(), 0, probability) == (number < probability)


def all_streams(seed, nodes):
    return [streams.seed_stream(seed, purpose, nodes) for purpose in streams.PURPOSES]


def test_streams_depend_on_seed_and_node_alone():
    few, many = np.array(all_streams(1, 3)), np.array(all_streams(1, 500))
    assert (few == many[:, :3]).all()
    both = np.concatenate([many, all_streams(2, 500)])
    assert len(np.unique(both[..., :3])) == both[..., :3].size


def test_first_draws_are_uniform_across_nodes():
    states = streams.seed_stream(0, "source", 20_000)
    draws = np.array([streams.uniform(states, node) for node in range(len(states))])
    assert stats.kstest(draws, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4 / np.sqrt(len(draws))


@pytest.mark.parametrize("p", [1e-12, 0.01, 0.7, 1.0])
def test_gaps_are_geometric(p):
    states, (scale,) = streams.seed_stream(3, "source", 1), streams.gap_scale(np.array([p]))
    gaps = np.array([streams.gap(states, 0, scale) for _ in range(20_000)], float)
    assert gaps.min() >= 1
    assert abs(gaps.mean() - 1 / p) <= 4 * np.sqrt((1 - p) / len(gaps)) / p


def test_logarithm_and_entropy_match_the_libraries():
    x = np.concatenate([np.logspace(-300, 0, 2000), np.linspace(0.4, 1, 2000)])
    np.testing.assert_allclose([log2(value) for value in x], np.log2(x), rtol=2e-15)
    p = np.array([0.0, -0.0, *x])
    np.testing.assert_allclose(entropy(p), stats.entropy([abs(p), 1 - p], base=2), atol=2e-15)


def test_log_loss_is_infinite_only_when_certain_and_wrong():
    _, found = entropy_and_surprise(np.array([0, 1, 0, 0.25]), np.array([0, 1, 1, 1], np.int8))
    assert found.tolist() == [0, 0, np.inf, 2]


@pytest.mark.parametrize("states", [2, 3])
def test_entropy_is_the_same_with_the_log_loss_as_without(states):
    rng = np.random.default_rng(1)
    chances, state = rng.dirichlet([0.5] * states, (50, 3)), rng.integers(states, size=(50, 3))
    belief = chances[..., 1].copy() if states == 2 else chances
    bits, loss = entropy_and_surprise(belief, state)
    assert np.array_equal(bits, entropy(belief))
    assert loss == pytest.approx(-np.log2((chances * np.eye(states)[state]).sum(axis=2)))


def test_normal_numbers_are_gaussian_into_the_tails():
    def fill(states, numbers):
        for at in range(len(numbers)):
            numbers[at] = normal(states, 0)

    numbers = np.empty(4_000_000)
    kernel(fill)(streams.seed_stream(5, "node", 1), numbers)
    edges = np.array([-np.inf, *np.linspace(-4.2, 4.2, 85), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * len(numbers)
    assert stats.chisquare(np.histogram(numbers, edges)[0], expected).pvalue > 1e-4
