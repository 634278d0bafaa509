"""The mixed rule's two modes, on a case that can be enumerated."""

import itertools
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
from panels import normal
from scipy import special

import choicezoo as cz
from choicezoo.samplers.cutoffs import umbrella
from choicezoo.samplers.density import NaturalValues

HOUSEHOLDS = 24
# Each rule can explain these choices only with shares that its prior finds most unlikely.
ALPHA = {"conjunctive: x": [0.5, 20, 0.5], "disjunctive: x": [0.5, 18, 0.5]}


def model():
    """Everyone buys the product that lacks x, so everyone's cutoff passes all."""
    rows = itertools.product(range(HOUSEHOLDS), [1], [("a", 0, 1), ("b", 1, 0)])
    names = ["household", "occasion", "alternative", "x", "choice"]
    table = pd.DataFrame([(h, t, *rest) for h, t, rest in rows], columns=names)
    shares = {label: cz.Prior("Dirichlet", a=a) for label, a in ALPHA.items()}
    return cz.ScreeningProbit(
        cz.ChoiceData.from_long(table.assign(one=1 - table.x), outside="none"),
        utility="one",
        rule="mixed",
        screen=[cz.AtLeast("x")],
        heterogeneity=None,
        priors={"cutoff_share": shares, "utility": normal()},
    )


def exact():
    """P(n households are conjunctive). Utility's likelihood is the same for every n."""
    n = np.arange(HOUSEHOLDS + 1)
    logs = [
        special.betaln(a[0] + count, a[1] + a[2])
        for a, count in zip(ALPHA.values(), (n, HOUSEHOLDS - n), strict=True)
    ]
    return special.softmax(sum(logs))  # under a flat φ, every n has the same prior


def started(start, seed):
    built = model()
    inner = built._specification
    inner.plan = replace(inner.plan, schedule=inner.plan.schedule._replace(sweeps=1))
    (step,), natural = built.steps(), NaturalValues(built.graph)
    values = natural.from_point(built.graph.initial_point(0))
    values["conjunctive_household"][:] = start
    point = natural.to_point(values | {"conjunctive_share": np.array(0.02 + 0.96 * start)})
    step.start_chain(np.random.default_rng(seed))
    return step, point


def counts(start, draws, seed):
    (step, point), chain = started(start, seed), []
    for k in range(300 + draws):
        step.tune = k < 300
        point = step.step(point)[0]
        chain.append(point["conjunctive_household"].sum())
    return np.array(chain[300:])


def test_the_case_has_a_deep_valley():
    weights = exact()
    assert weights[HOUSEHOLDS // 2] < 1e-3 * min(weights[0], weights[-1])
    assert 0.01 < weights[HOUSEHOLDS // 2 :].sum() < 0.2


def test_a_chain_gets_out_of_a_valley_that_was_filled_far_too_high(monkeypatch):
    monkeypatch.setattr(umbrella, "STALL", 200)
    step, point = started(0, seed=0)
    for k in range(61):
        step.tune = k < 60
        point = step.step(point)[0]
    bias = step._umbrella.bias = 1000 - 50.0 * abs(np.arange(HOUSEHOLDS + 1) - HOUSEHOLDS // 2)
    keeps, tries = step._umbrella.keeps, itertools.count()

    def patiently(*arguments):
        assert next(tries) < 5000
        return keeps(*arguments)

    monkeypatch.setattr(step._umbrella, "keeps", patiently)
    assert step.step(point)[1][0]["umbrella_steps"] > 200
    assert step._umbrella.bias is not bias
    assert not step._umbrella.is_learning


def assert_weighs_rightly(chains):
    n = np.arange(HOUSEHOLDS + 1)
    cuts = [1, HOUSEHOLDS // 2]
    expected = [exact()[n >= cut].sum() for cut in cuts]
    oracles.assert_mean(np.array(chains)[..., None] >= cuts, expected)


@pytest.mark.slow
def test_chains_from_either_end_cross_and_weigh_the_modes_rightly():
    chains = [counts(start, 1500, seed=start) for start in (0, 1)]
    assert all((np.diff(chain > HOUSEHOLDS / 2) != 0).sum() >= 6 for chain in chains)
    assert_weighs_rightly(chains)


@pytest.mark.slow
def test_they_do_not_if_every_biased_state_is_kept(monkeypatch):
    monkeypatch.setattr(umbrella.Umbrella, "keeps", lambda *_: True)
    with pytest.raises(AssertionError, match="!="):
        assert_weighs_rightly([counts(0, 1000, seed=0)])
