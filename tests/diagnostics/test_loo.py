"""Leave-one-out and the marginal likelihood, against sums over the prior and against refits."""

import functools
import itertools
import warnings

import numpy as np
import oracles
import pytest
from panels import arrays, normal, panel, prior_fit, quick_fit, short_chains
from scipy import special, stats

import choicezoo as cz
from choicezoo.diagnostics import loo

LONG = {"draws": 1000, "tune": 100}


def assert_matches(fit, log_evidence, left_out, noise):
    estimate = fit.log_marginal_likelihood()
    assert 0 < estimate.mcse < 0.05
    assert abs(estimate - log_evidence) < 4.5 * estimate.mcse
    # The harmonic mean of a term has this relative error, which smoothing only lowers.
    mean, error = oracles.mean_and_error(np.exp(-noise))
    np.testing.assert_array_less(abs(fit.loo().elpd - left_out), 4.5 * error / mean + 1e-3)


@pytest.mark.parametrize("segments", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_logits_loo_agrees_with_quadrature(segments):
    """With segments, the slope is also restricted to be negative."""
    data, grid = panel(8, 4), np.arange(-4.975, 5, 0.05)
    prior, density = normal(), stats.norm.pdf(grid)
    if segments == 2:
        prior = cz.Prior("TruncatedNormal", mu=0, sigma=1, upper=0)
        grid, density = grid[grid < 0], 2 * density[grid < 0]
    priors = {"utility": prior}
    if segments == 2:
        priors["segment_share"] = cz.Prior("Dirichlet", a=1)
    model = cz.MultinomialLogit(data, utility="price", segments=segments, priors=priors)
    fit = quick_fit(model, **LONG)
    price, choice = arrays(data, "price", "choice")
    terms = (special.softmax(grid[:, None, None] * price, axis=2) * choice).sum(axis=2)

    def log_evidence(kept):
        sequences = np.where(kept, terms, 1).reshape(-1, 8, 4).prod(axis=2)
        if segments == 1:
            return np.log(0.05 * density @ sequences.prod(axis=1))
        nodes, weights = special.roots_sh_legendre(5)  # exact for a polynomial of degree 8
        mixed = [(p * sequences[:, None] + (1 - p) * sequences).prod(axis=2) for p in nodes]
        return np.log(0.05**2 * density @ np.tensordot(weights, mixed, 1) @ density)

    whole = log_evidence(True)
    left_out = [whole - log_evidence(np.arange(32) != n) for n in range(32)]
    noise = np.reshape(list(loo.log_terms(model._specification, fit._posterior.draws)), (2, -1, 32))
    assert_matches(fit, whole, left_out, noise)
    with pytest.warns(UserWarning, match="infinite variance"):
        assert abs(fit.log_marginal_likelihood("newton_raftery") - whole) < 1.5


def pieces(values, mean, sd):
    """A cutoff in each stretch between the values, with the stretch's probability."""
    edges = np.r_[-np.inf, np.unique(values), np.inf]
    inner = np.r_[edges[1] - 1, (edges[1:-2] + edges[2:-1]) / 2, edges[-2] + 1]
    return list(zip(inner, np.diff(stats.norm.cdf(edges, mean, sd)), strict=True))


@pytest.mark.parametrize("outside", [None, "none"])
@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive", "compensatory", "mixed"])
def test_cutoffs_are_summed_out_as_by_enumeration(rule, outside):
    data = panel(3, 3, "abc" if outside is None else ["a", "b", "none"], outside=outside)
    screen = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
    common = {"screening_rate": cz.Prior("Beta", alpha=20, beta=20)}
    model = cz.ScreeningProbit(
        data,
        utility="0 + price",
        rule=rule,
        screen=None if rule == "compensatory" else screen,
        heterogeneity=None,
        priors={"utility": normal()} | (common if rule in ("conjunctive", "mixed") else {}),
    )
    posterior = prior_fit(model, 1).idata["posterior"]
    draw = {name: values.to_numpy()[0, 0] for name, values in posterior.items()}
    price, display, choice = (
        x.reshape(3, 3, 3) for x in arrays(data, "price", "display", "choice")
    )
    is_brand = np.array([True, True, outside is None])
    utility = np.where(is_brand, draw["utility"] * price, 0)

    def states(h):
        if rule == "compensatory":
            for cut, p in pieces(utility[h], draw["cutoff_mean"], draw["cutoff_sd"]):
                yield p, utility[h] >= cut
            return
        shares, phi = iter(draw["cutoff_share"]), draw.get("conjunctive_share")
        for m, grid in enumerate(model._specification.equations.screening.cutoffs[::2]):
            weight = 1 if phi is None else [phi, 1 - phi][m]
            join = np.logical_and if grid.rule == "conjunctive" else np.logical_or
            limits = pieces(price[h][:, is_brand], draw["cutoff_mean"][m], draw["cutoff_sd"][m])
            if grid.rule == "conjunctive":  # the others have no limit on price
                use = draw["cutoff_use"][1]
                limits = [(np.inf, 1 - use), *((most, use * q) for most, q in limits)]
            points = [(point, next(shares)) for point in grid.grid]
            for (least, p), (most, q) in itertools.product(points, limits):
                yield weight * p * q, join(display[h] >= least, price[h] <= most)

    @functools.cache
    def term(h, t, passed):
        members, chosen = np.array(passed) | ~is_brand, choice[h, t].argmax()
        members |= not members.any()
        return members[chosen] * np.exp(
            oracles.log_probit(utility[h, t], np.ones(3), members, chosen)
        )

    expected = []
    for h in range(3):
        weights, sets = zip(*states(h), strict=True)
        terms = np.array([[term(h, t, tuple(each[t])) for t in range(3)] for each in sets])
        without = [weights @ np.delete(terms, t, axis=1).prod(axis=1) for t in range(3)]
        expected += list(np.log(weights @ terms.prod(axis=1) / without))
    np.testing.assert_allclose(
        next(loo.log_terms(model._specification, posterior))[0], expected, atol=1e-4
    )


@pytest.mark.slow
def test_loo_of_a_screening_model_agrees_with_refits_where_plain_loo_does_not():
    data = panel(3, 3, ["a", "b", "none"], outside="none")
    model = cz.ScreeningProbit(
        data,
        utility="price",
        screen=[cz.AtLeast("display")],
        heterogeneity=None,
        priors={"utility": normal(0.5), "cutoff_share": cz.Prior("Dirichlet", a=2)},
    )
    fit = quick_fit(model, draws=500)
    with short_chains():
        refits = cz.cross_validate(model, 9, hold_out="occasions", draws=600, tune=30, chains=1)
    ours = fit.loo().elpd.groupby("household").sum()
    # A refit averages 600 nearly independent terms whose deviation is at most about twice their
    # mean. A household has three such.
    error = 2 * np.sqrt(3 / 600)
    np.testing.assert_allclose(ours, refits.households, atol=3 * error)
    plain = fit.add_log_likelihood().idata.log_likelihood["choice"].to_numpy()
    plain = -np.log(np.exp(-plain).mean(axis=(0, 1))).sum()
    assert plain - refits.log_likelihood > 3 * np.sqrt(3) * error


def test_loo_and_evidence_that_are_out_of_reach_are_refused():
    fit = prior_fit(cz.MultinomialLogit(panel(), utility="price", heterogeneity="full"))
    with pytest.raises(ValueError, match="method='newton_raftery'"):
        fit.log_marginal_likelihood()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fit.loo()
    assert f"on {(table.pareto_k > 0.376).sum()} of 30 occasions" in str(caught[-1].message)
