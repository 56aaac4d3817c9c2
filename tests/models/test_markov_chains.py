import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats

from qlib import CTMC, DTMC, BirthDeath, ConvergenceError, UnstableError

MACHINE = [[-3, 1, 2], [4, -4, 0], [0.5, 0, -0.5]]
both_forms = pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])


def random_generator(size, seed):
    rng = np.random.default_rng(seed)
    rates = rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.3) + np.roll(np.eye(size), 1, axis=1)
    return rates - np.diag(rates.sum(axis=1))


def gambler(size, win):
    up, down = np.append(0, np.full(size - 1, win)), np.append(np.full(size - 1, 1 - win), 0)
    return DTMC(sparse.diags_array([down, np.r_[1, np.zeros(size - 1), 1], up], offsets=[-1, 0, 1]))


@both_forms
@pytest.mark.parametrize("size", [2, 7, 80])
def test_agrees_with_linear_algebra(form, size):
    generator = random_generator(size, seed=size)
    chain, start = CTMC(form(generator)), np.arange(size) / sum(range(size))
    null = linalg.null_space(generator.T)[:, 0]
    assert_allclose(chain.stationary(), null / null.sum(), rtol=1e-9)
    times = [1.5, 0, 0.2]
    assert_allclose(chain.transient(times, start), [start @ linalg.expm(generator * t) for t in times], atol=1e-13)
    passages = np.linalg.solve(-generator[1:, 1:], np.ones(size - 1))
    assert chain.mean_first_passage(size - 1, 0) == pytest.approx(passages[-1], rel=1e-10)
    flow = chain.stationary() * -generator.diagonal()
    assert chain.mean_first_passage(1, 1) == pytest.approx(1 / flow[1], rel=1e-10)
    assert_allclose(chain.jump_chain().stationary(), flow / flow.sum(), rtol=1e-10)
    steps = chain.uniformized()
    matrix = np.eye(size) - generator / generator.diagonal().min()
    assert_allclose(steps.transient([5, 2], 1), [np.linalg.matrix_power(matrix, n)[1] for n in (5, 2)], atol=1e-14)
    assert_allclose(steps.transient(10**15 + 1, steps.stationary()), chain.stationary(), rtol=1e-9)
    assert steps.mean_first_passage(1, 1) == pytest.approx(1 / chain.stationary()[1], rel=1e-10)
    assert pickle.loads(pickle.dumps(chain)) == chain == chain.replace()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(unit):
    plain, scaled = CTMC(MACHINE), CTMC(np.multiply(MACHINE, unit))
    assert_allclose(scaled.transient(0.7 / unit, 1), plain.transient(0.7, 1), rtol=1e-12)
    assert scaled.mean_first_passage(1, 2) * unit == pytest.approx(plain.mean_first_passage(1, 2), rel=1e-12)


def test_a_stiff_chain_over_a_long_time():
    chain = CTMC([[-1e6, 1e6, 0], [1e6, -1e6 - 2e-6, 2e-6], [0, 0, 0]])
    assert chain.transient(1e6, 0)[2] == pytest.approx(1 - math.exp(-1), rel=1e-6)


def test_classes_periods_and_absorption():
    chain = DTMC([[0, 0, 1, 0], [0.25, 0.25, 0, 0.5], [1, 0, 0, 0], [0, 0, 0, 1]])
    assert chain.classes() == [[0, 2], [1], [3]]
    assert chain.closed_classes() == [[0, 2], [3]]
    chances = [chain.hitting_probability(*trip) for trip in [(1, 2), (1, 1), (3, 3), (3, 0), (0, 0)]]
    assert_allclose(chances, [1 / 3, 0.25, 1, 0, 1])
    assert_allclose([chain.mean_first_passage(*trip) for trip in [(1, 2), (3, 3), (0, 0)]], [math.inf, 1, 2])
    with pytest.raises(ValueError, match="2 closed classes"):
        chain.stationary()
    with pytest.raises(ValueError, match=r"periods \[1, 2\]"):
        _ = chain.period
    ring = np.roll(np.eye(6), 1, axis=1)
    assert DTMC(ring).period == 6
    ring[3, [0, 4]] = 0.5
    assert DTMC(ring).period == 2
    assert_array_equal(CTMC([[-1, 1], [0, 0]]).jump_chain().transitions, [[0, 1], [0, 1]])


def test_rare_passages_keep_their_digits():
    assert gambler(600, 0.25).hitting_probability(1, 600) == pytest.approx(2 * 3.0**-600, rel=1e-10, abs=0)
    assert gambler(3000, 0.5).hitting_probability(1000, 3000) == pytest.approx(1 / 3, rel=1e-11)
    size = 300
    rates = np.eye(size + 1, k=1) + 2 * np.eye(size + 1, k=-1)
    climb = CTMC(rates - np.diag(rates.sum(axis=1))).mean_first_passage(0, size)
    assert climb == pytest.approx(2.0 ** (size + 1) - size - 2, rel=1e-10)


def test_a_hundred_thousand_states():
    size, load = 100_000, 0.994
    rates = sparse.diags_array([np.ones(size - 1), np.full(size - 1, load)], offsets=[-1, 1])
    chain = CTMC(rates - sparse.diags_array(rates.sum(axis=1)))
    assert_allclose(chain.stationary(), (1 - load) * load ** np.arange(size), rtol=1e-8)
    assert chain.transient(2, 50_000)[50_001] == pytest.approx(stats.skellam(2 * load, 2).pmf(1), rel=1e-10)
    assert chain.jump_chain().period == 2
    assert "<img" in chain._repr_html_()


def test_sample_paths_agree_with_the_formulas():
    chain = CTMC(MACHINE, names=["working", "jammed", "broken"])
    path = chain.sample_path(30_000, "jammed", seed=1)
    assert_allclose(path.time_fractions(), chain.stationary(), atol=0.01)
    assert path.at(0) == 1
    assert_array_equal(path.times, chain.sample_path(30_000, 1, seed=1).times)
    jumps = chain.jump_chain().sample_path(20_000, seed=2)
    assert len(jumps.states) == 20_001
    assert_allclose(jumps.time_fractions(), [1 / 2, 1 / 6, 1 / 3], atol=0.01)
    assert CTMC([[-1, 1], [0, 0]]).sample_path(1e9, seed=3).states.tolist() == [0, 1]
    ladder = BirthDeath(birth_rates=lambda n: 3 / (n + 1), death_rates=lambda n: 1)
    assert_allclose(ladder.sample_path(30_000, seed=4).time_fractions()[:6], ladder.number.pmf(range(6)), atol=0.015)
    assert [label.get_text() for label in path.plot(until=5).get_yticklabels()] == list(chain.names)
    plt.close("all")


def test_diagrams_label_every_arrow_or_outline_the_chain():
    def texts(chain):
        return {text.get_text() for text in chain.diagram().texts}

    assert texts(CTMC(MACHINE, names=["a", "$b", "c"])) >= {"a", "$b", "c", "1", "2", "4", "0.5"}
    assert texts(DTMC([[0.9, 0.1], [0.4, 0.6]])) >= {"0.9", "0.1", "0.4", "0.6"}
    assert texts(gambler(50, 0.4)) >= {"0", "⋯", "50", "0.4", "0.6"}
    assert texts(BirthDeath(birth_rates=lambda n: 7, death_rates=lambda n: 10 * n)) >= {"7", "10", "50", "⋯"}
    assert "40 states" in CTMC(random_generator(40, seed=1)).diagram().get_title()
    plt.close("all")


def test_birth_and_death_in_time():
    n = np.arange(1, 200)
    yule = BirthDeath(birth_rates=lambda n: n, death_rates=lambda n: 0)
    assert_allclose(yule.transient(2.5, initial=1).pmf(n), stats.geom(math.exp(-2.5)).pmf(n), rtol=1e-9)
    crowd = BirthDeath(birth_rates=lambda n: 100, death_rates=lambda n: n)
    assert_allclose(crowd.transient(1).pmf(n), stats.poisson(100 * (1 - math.exp(-1))).pmf(n), atol=1e-14)
    dying = BirthDeath(birth_rates=lambda n: 0, death_rates=lambda n: n)
    assert_allclose(dying.transient(1, initial=9).pmf(n), stats.binom(9, math.exp(-1)).pmf(n), atol=1e-14)
    assert dying.number.pmf(0) == 1
    switch = BirthDeath(birth_rates=[2], death_rates=[3])
    assert switch.transient(0.4, [1, 0]).pmf(1) == pytest.approx(0.4 * (1 - math.exp(-2)))
    with pytest.raises(UnstableError):
        _ = yule.number
    with pytest.raises(ConvergenceError, match="explode"):
        BirthDeath(birth_rates=lambda n: (n + 1) ** 2, death_rates=lambda n: 0).transient(5)


def test_ladders_with_no_end(monkeypatch):
    monkeypatch.setattr("qlib.models.markov_chains.ladder._LAST_LOOK", 1 << 15)
    monkeypatch.setattr("qlib.models.markov_chains.ladder._LONG_LOOK", 1 << 14)
    for birth in (1, 2):
        with pytest.raises(UnstableError, match="no equilibrium"):
            _ = BirthDeath(birth_rates=lambda n, birth=birth: birth, death_rates=lambda n: 1).number
    floored = BirthDeath(birth_rates=lambda n: 1, death_rates=lambda n: 2 * (n > 3)).number
    assert_allclose(floored.pmf([2, 3, 4, 903]), [0, 0.5, 0.25, 0.5**901], rtol=1e-10)
    heavy = BirthDeath(birth_rates=lambda n: n + 1, death_rates=lambda n: n + 4).number  # a beta-geometric law
    assert_allclose([heavy.pmf(0), heavy.mean(), heavy.moment(3)], [0.75, 0.5, math.inf], rtol=1e-6)
    with pytest.raises(ConvergenceError, match="too slowly"):
        _ = BirthDeath(birth_rates=lambda n: n + 1, death_rates=lambda n: n + 1.5).number


@both_forms
@pytest.mark.parametrize(
    ("kind", "matrix", "message"),
    [
        (DTMC, [[0.5, 0.5], [0.5, 0.4]], "row 1 sums to 0.9"),
        (DTMC, [[1.5, -0.5], [0, 1]], r"transitions\[0\]\[1\]"),
        (DTMC, [[0.5, 0.5]], "square"),
        (CTMC, [[0, 1], [1, -1]], "row 0 sums to 1"),
        (CTMC, [[1, -1], [1, -1]], r"generator\[0\]\[1\]"),
        (CTMC, [[-1, math.nan], [1, -1]], "generator"),
    ],
)
def test_bad_matrices_are_named(form, kind, matrix, message):
    with pytest.raises(ValueError, match=message):
        kind(form(matrix))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CTMC(MACHINE).transient(-1, 0), "t must"),
        (lambda: CTMC(MACHINE).transient(1, 3), "states 0 to 2"),
        (lambda: CTMC(MACHINE).transient(1, [0.5, 0.5]), "each of the 3 states"),
        (lambda: CTMC(MACHINE).uniformized(3), "at least 4"),
        (lambda: CTMC(MACHINE).jump_chain().transient(1.5, 0), "n must be a whole"),
        (lambda: CTMC(MACHINE, names=["a", "a", "b"]), "3 different"),
        (lambda: CTMC(MACHINE, names=["a", "b", "c"]).hitting_probability("a", "d"), "end must be one of"),
        (lambda: CTMC(MACHINE).sample_path(5, seed=1).at(6), "horizon"),
        (lambda: BirthDeath(birth_rates=[1], death_rates=[1, 2]), "as many entries"),
        (lambda: BirthDeath(birth_rates=[1], death_rates=lambda n: 1), "two lists or two functions"),
        (lambda: BirthDeath(birth_rates=lambda n: 2.5 - n, death_rates=lambda n: 1).number, r"birth_rates\(3\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
