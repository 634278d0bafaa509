"""Geweke's (2004) joint-distribution test.

A chain that draws new choices from the model, and then takes our steps given them, must have the
prior as its distribution. A model of a scenario has ``choice`` as a free variable, which allows it.
"""

from dataclasses import replace

import numpy as np
import oracles
import pytest
from panels import long_table

import choicezoo as cz
from choicezoo.ops.wishart_kernels import WishartInNumbers
from choicezoo.samplers.cutoffs import kernels as cutoff_kernels
from choicezoo.samplers.cutoffs import lenient, readings, sliding
from choicezoo.samplers.cutoffs.populations import Uses
from choicezoo.samplers.density import NaturalValues
from choicezoo.samplers.households import kernels, spreads
from choicezoo.samplers.households.bend import Bent, Straight
from choicezoo.samplers.households.carrying import CarryingHMC
from choicezoo.samplers.households.frame import Framed
from choicezoo.samplers.households.likelihoods import BlockLikelihood
from choicezoo.samplers.latent import kernels as latent_kernels
from choicezoo.samplers.latent import stretch
from choicezoo.samplers.rescaling import Scaled
from choicezoo.samplers.sets.trade import StageTrade
from choicezoo.support.graphs import Compiled

NORMAL = cz.Prior("Normal", mu=0.2, sigma=0.7)
WISHART = cz.Prior("InverseWishart", nu=7, scale=[[3, 1], [1, 2]])
GRID, PRICE = cz.AtLeast("stars"), cz.AtMost("price", continuous=True)
SHARES = {"cutoff_share": cz.Prior("Dirichlet", a=2)}
MAPPED = {"utility": "price + display + stars", "shared": "stars", "signs": {"price": -1}}
CUTOFF = {
    "cutoff_mean": cz.Prior("Normal", mu=0.3, sigma=0.6),
    "cutoff_sd": cz.Prior("LogNormal", mu=-0.3, sigma=0.3),
}


def scenario(outside):
    table = long_table(4, 3).drop(columns="choice").query("occasion <= household")
    table = table.assign(price=table.price - 1.5, income=table.household**2 / 4)
    table["stars"] = np.random.default_rng(1).integers(3, size=len(table))
    return cz.ChoiceData.from_long(table.iloc[:-1], choice=None, outside=outside)


def build(model, outside, priors, utility="price + display", **options):
    if isinstance(priors, dict):
        priors = {"utility": NORMAL, "household_cov": WISHART} | priors
        priors = {name: prior for name, prior in priors.items() if prior is not None}
    options = {"heterogeneity": "full"} | options
    return model(scenario(outside), utility=f"0 + {utility}", priors=priors, **options)


def by_default(model, **options):
    return model(scenario(None), consideration="1 + display", utility="price", **options)


def screening(rule, outside, priors, *screen, **options):
    return build(cz.ScreeningProbit, outside, priors, rule=rule, screen=screen, **options)


def no_purchase(priors, incidence="1", **options):
    priors = {"incidence": NORMAL} | priors
    return build(
        cz.NoPurchaseProbit, "none", priors, utility="price", incidence=incidence, **options
    )


def experiential(priors, **options):
    """The sets stay as they are, and the outcomes are free."""
    table = long_table(4, 5).assign(income=lambda frame: frame.household**2 / 4)
    data = cz.ChoiceData.from_long(table.assign(price=table.price - 1.5)).initialize(first=2)
    priors = {"utility": NORMAL} | priors
    model = cz.ExperientialProbit(data, utility="alternative + price", priors=priors, **options)
    model._specification.design = replace(
        model._specification.design, choice=np.full(len(data), -1)
    )
    return model


CASES = {
    "experiential, with a full Σ": lambda: experiential(
        {"utility_demographics": NORMAL},
        correlated=True,
        heteroskedastic=True,
        demographics="income",
    ),
    "experiential, not conjugate": lambda: experiential(
        {"utility_sd": cz.Prior("HalfNormal", sigma=1)}, heteroskedastic=True
    ),
    # Scales of about 1, as by default, would hide a mistake in the frame.
    "experiential, with small error scales": lambda: experiential(
        {"error_sd": cz.Prior("LogNormal", mu=-1, sigma=0.5)}, heteroskedastic=True
    ),
    "no purchase, with the default covariance": lambda: no_purchase(
        {"household_cov": None}, incidence="I(income / 4 + 2)"
    ),
    "no purchase, with restricted errors and demographics": lambda: no_purchase(
        {
            "incidence_cov": NORMAL,
            "error_variance": cz.Prior("TruncatedNormal", mu=1, sigma=1, lower=0),
            "household_cov": cz.Prior("LKJCorr", eta=2),
            "incidence_sd": cz.Prior("HalfNormal", sigma=1),
            "utility_sd": cz.Prior("HalfNormal", sigma=1),
        },
        demographics="income",
    ),
    "no purchase, with strong correlations": lambda: no_purchase(
        {"incidence_cov": cz.Prior("Normal", mu=0.9, sigma=0.2)}, base="c"
    ),
    "conjunctive": lambda: screening("conjunctive", "none", SHARES | CUTOFF, GRID, PRICE),
    "conjunctive, with screens that may go unused": lambda: screening(
        "conjunctive", "none", {}, GRID, PRICE, cz.AtLeast("display")
    ),
    "the same without an outside option, and mixed": lambda: screening(
        "mixed", None, {}, GRID, cz.AtLeast("display"), PRICE, **MAPPED
    ),
    "disjunctive": lambda: screening(
        "disjunctive", None, SHARES, GRID, cz.AtMost("display"), cz.Levels("alternative")
    ),
    "compensatory": lambda: screening("compensatory", "none", CUTOFF),
    "compensatory, with a constant that slides with the cutoff": lambda: screening(
        "compensatory", "none", CUTOFF, utility="1 + price"
    ),
    "the same, with a shared and a signed coefficient": lambda: screening(
        "compensatory", "none", CUTOFF, **MAPPED | {"utility": "1 + price + stars"}
    ),
    "mixed": lambda: screening(
        "mixed",
        "none",
        SHARES | CUTOFF | {"conjunctive_share": cz.Prior("Beta", alpha=3, beta=2)},
        *(GRID, cz.AtMost("display"), PRICE),
    ),
    "compensatory without an outside option": lambda: screening(
        "compensatory", None, CUTOFF, heterogeneity="diagonal"
    ),
    "mixed and pooled, without an outside option": lambda: screening(
        "mixed",
        None,
        SHARES | {"household_cov": None, "conjunctive_share": cz.Prior("Uniform", lower=0.3)},
        *(GRID, cz.AtMost("display")),
        heterogeneity=None,
    ),
    "a column far from 0": lambda: build(
        cz.MultinomialLogit, "none", {"household_cov": None}, utility="1 + I(price + 3)"
    ),
    "nested": lambda: build(cz.NestedLogit, "none", {"household_cov": None}, incidence="1"),
    "demographics": lambda: build(
        cz.MultinomialLogit,
        None,
        {"utility_demographics": NORMAL, "household_cov": None},
        demographics="income",
    ),
    "not conjugate": lambda: build(
        cz.MultinomialProbit,
        None,
        {
            "utility": {"price": cz.Prior("Gamma", alpha=3, beta=3), "display": NORMAL},
            "household_cov": cz.Prior("LKJCorr", eta=1.5),
            "utility_sd": cz.Prior("HalfNormal", sigma=1),
        },
        heteroskedastic=True,
    ),
    "two stages": lambda: build(
        cz.ConsiderationProbit,
        None,
        {"consideration": NORMAL},
        consideration="display",
        utility="price",
        attention_only=True,
    ),
    "two stages, by default": lambda: by_default(cz.ConsiderationProbit, heteroskedastic=True),
    "two logits, by default and signed": lambda: by_default(
        cz.ConsiderationLogit, signs={"price": -1}, demographics="income"
    ),
    "the default priors of brands and their errors": lambda: cz.MultinomialProbit(
        scenario(None), utility="alternative + price", heteroskedastic=True, heterogeneity="full"
    ),
    "the same, without a purchase": lambda: cz.NoPurchaseProbit(
        scenario("none"), incidence="1", utility="alternative", priors={"incidence": NORMAL}
    ),
    "shared and signed, with demographics": lambda: build(
        cz.MultinomialLogit,
        None,
        {"utility_demographics": cz.Prior("Normal", mu=0, sigma=0.3), "household_cov": None},
        demographics="income",
        **MAPPED,
    ),
    "shared and signed, not conjugate": lambda: build(
        cz.MultinomialProbit,
        None,
        {"household_cov": None, "utility_sd": cz.Prior("HalfNormal", sigma=0.7)},
        **MAPPED,
    ),
    "shared and signed, without a purchase": lambda: build(
        cz.NoPurchaseProbit,
        "none",
        {"incidence": NORMAL},
        utility="price + display",
        incidence="1",
        correlated=False,
        shared="display",
        signs={"price": -1},
    ),
    "shared and signed, experiential": lambda: experiential(
        {}, shared="price", signs={"price": -1, "alternative[b]": 1}, correlated=True
    ),
    "a consideration logit, with one stage shared": lambda: build(
        cz.ConsiderationLogit,
        None,
        {"consideration": NORMAL},
        consideration="1 + stars",
        utility="price + display",
        attention_only=True,
        shared={"consideration": "1 + stars"},
        signs={"price": -1},
    ),
    "a mixed screening logit": lambda: build(
        cz.ScreeningLogit, "none", SHARES | CUTOFF, rule="mixed", screen=[GRID, PRICE], **MAPPED
    ),
    "a compensatory screening logit": lambda: build(
        cz.ScreeningLogit, None, CUTOFF, rule="compensatory", **MAPPED
    ),
}


def statistics(values):
    """Every variable, and products that show whether households belong to their population."""
    parts = [np.ravel(each) for name, each in values.items() if not name.endswith("_household")]
    for name, center in (("utility_household", "utility"), ("cutoff_value", "cutoff_mean")):
        if name in values:
            parts.append(((values[name] - values[center]) ** 2).mean(axis=0))
    parts += [np.ravel(each[-1]) for name, each in values.items() if name.endswith("_household")]
    return np.concatenate(parts)


def check_joint_distribution(model, draws=3000, moves_places=None):
    inner = model._specification
    paths = inner.plan.schedule.paths._replace(leapfrogs=4, most=4)
    paths = paths if moves_places is None else paths._replace(moves_places=moves_places)
    schedule = inner.plan.schedule._replace(sweeps=1, scans=1, paths=paths)
    inner.plan = replace(inner.plan, schedule=schedule)
    graph, natural = model.graph, NaturalValues(model.graph)
    named = [*graph.free_RVs, *graph.deterministics]
    draw_all = Compiled([], named, random_seed=0)
    prior = [dict(zip([x.name for x in named], draw_all(), strict=True)) for _ in range(draws)]
    given = [rv for rv in graph.free_RVs if rv.name != "choice"]
    draw_choice = Compiled(given, graph["choice"], random_seed=1)

    step, values, chain = inner.plan.step(inner.built), prior[0], []
    step.start_chain(np.random.default_rng(0))
    for count in range(draws + 300):
        step.tune = count < 300
        values = values | {"choice": draw_choice(*(values[rv.name] for rv in given))}
        values = natural.from_point(step.step(natural.to_point(values))[0])
        chain.append(statistics(values))

    chain, prior = np.array(chain[300:]), np.array([statistics(each) for each in prior])
    for level in np.quantile(prior, [0.25, 0.75], axis=0, method="inverted_cdf"):
        expected = (prior <= level).mean(axis=0)
        error = np.sqrt(np.maximum(expected * (1 - expected), 1 / draws) / draws)
        oracles.assert_mean((chain <= level)[None], expected, error)
        assert oracles.mean_and_error((chain <= level)[None])[1].max() < 0.05  # it has power


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_steps_keep_the_joint_distribution(case):
    is_sticky = "restricted errors" in case  # its chain needs more draws for the same power
    check_joint_distribution(CASES[case](), draws=6000 if is_sticky else 3000)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["demographics", "shared and signed, with demographics"])
def test_so_do_paths_that_also_move_the_households_places(case):
    check_joint_distribution(CASES[case](), moves_places=True)


@pytest.mark.slow
def test_it_fails_if_cutoffs_heed_only_what_is_feasible(monkeypatch):
    exact = cutoff_kernels.likelihood_by_piece
    monkeypatch.setattr(cutoff_kernels, "likelihood_by_piece", lambda *a: 1.0 * (exact(*a) > 0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["conjunctive"](), draws=1500)


@pytest.mark.slow
def test_it_fails_if_the_stages_trade_with_the_wrong_jacobian(monkeypatch):
    """This one forgets that the way back divides the shifts by the scale."""
    right = StageTrade._log_jacobian
    monkeypatch.setattr(StageTrade, "_log_jacobian", lambda step, scale, _: right(step, scale, 0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(by_default(cz.ConsiderationLogit), draws=1500)


def check_far_jumps(monkeypatch, has_jacobian):
    """Choices that keep changing teach every piece the same stand-in, so these are set apart."""
    carry = readings._carry

    def far(pairs, level, beta, prior_slope, precision, stand_ins):
        anchor, slope, curvature, *counts = (0 * each for each in stand_ins)
        slope[:, 1], curvature[:, 1] = [1, -1], [[3, 1], [1, 2]]
        apart = type(stand_ins)(anchor, slope, curvature, *counts)
        shifts, logs, centers, chols = carry(pairs, level, beta, prior_slope, precision, apart)
        if not has_jacobian:
            logs += np.log(chols.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return shifts, logs, centers, chols

    monkeypatch.setattr(readings, "_carry", far)
    check_joint_distribution(screening("conjunctive", "none", SHARES, cz.AtLeast("display")))


@pytest.mark.slow
def test_part_worths_may_jump_by_any_stand_ins(monkeypatch):
    check_far_jumps(monkeypatch, has_jacobian=True)


@pytest.mark.slow
def test_it_fails_if_they_jump_without_their_jacobian(monkeypatch):
    with pytest.raises(AssertionError, match="!="):
        check_far_jumps(monkeypatch, has_jacobian=False)


@pytest.mark.slow
def test_it_fails_if_utilities_stretch_with_the_wrong_jacobian(monkeypatch):
    """Two more part-worths, which stay at 0, square it: as great an error as leaving it out."""
    slide = sliding._slide

    def padded(c, sets, plane, priors, rng):
        beta, slope = (np.pad(x, [(0, 0), (0, 2)]) for x in (plane.beta, priors.slope))
        plane = plane._replace(beta=beta, level=np.pad(plane.level, (0, 2)))
        priors = priors._replace(slope=slope, precision=np.pad(priors.precision, (0, 2)))
        return slide(c, sets, plane, priors, rng)

    monkeypatch.setattr(sliding, "_slide", padded)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("compensatory", "none", CUTOFF, utility="1 + price"))


@pytest.mark.slow
def test_it_fails_if_lenient_households_trade_screens_under_the_wrong_prior(monkeypatch):
    draw = lenient._draw_shares

    def wrong(first, hits, misses, *rest):
        return draw(first, hits, np.ceil(misses) + 1, *rest)

    monkeypatch.setattr(lenient, "_draw_shares", wrong)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("mixed", "none", {}, GRID), draws=1500)


@pytest.mark.slow
def test_it_fails_if_the_rate_of_screening_counts_too_many_households(monkeypatch):
    draw = Uses.draw_rate
    monkeypatch.setattr(Uses, "draw_rate", lambda s, users, n, *a: draw(s, users, 2 * n, *a))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("conjunctive", "none", {}, GRID), draws=1500)


@pytest.mark.slow
def test_it_fails_if_the_covariance_counts_one_household_too_many(monkeypatch):
    draw = WishartInNumbers.draw
    monkeypatch.setattr(WishartInNumbers, "draw", lambda s, c, x, n, *a: draw(s, c, x, n + 1, *a))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}))


@pytest.mark.slow
@pytest.mark.parametrize("moves_places", [False, True])
def test_it_fails_if_carried_households_forget_their_jacobian(moves_places, monkeypatch):
    """Its gradient goes too: with the right one, tuning would shrink the move to almost nothing."""

    def forgetful(slope, x, z, mean, *rest):
        *others, by_precision = pull_back(slope, x, z, mean, *rest)
        return *others, by_precision - pull_back(0 * slope, mean, 0 * z, mean, *rest)[-1]

    place, pull_back = kernels.place, kernels.pull_back
    monkeypatch.setattr(kernels, "pull_back", forgetful)
    monkeypatch.setattr(kernels, "place", lambda *a: (place(*a)[0], 0.0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}), 1500, moves_places)


@pytest.mark.slow
def test_it_fails_if_the_coordinates_of_the_covariance_forget_theirs(monkeypatch):
    def forgetful(by_packed, packed, edges):
        own = pull_back(0 * by_packed, packed, edges)[1]
        return 0.0, pull_back(by_packed, packed, edges)[1] - own

    pull_back = spreads.pull_back
    monkeypatch.setattr(spreads, "pull_back", forgetful)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}))


def check_sharp_bends(monkeypatch):
    """So few choices make no ridge, so the bend is set here."""
    matrix = np.array([[0, 0, 0], [0, 2, 1], [0, 1, 2]])[..., None]
    monkeypatch.setattr(Bent, "_measure", lambda *_: matrix)
    priors = {"incidence": NORMAL, "household_cov": cz.Prior("InverseWishart", nu=8, scale=3)}
    model = build(cz.NestedLogit, "none", priors, incidence="1", utility="price")
    check_joint_distribution(model, draws=1500)


@pytest.mark.slow
def test_households_may_be_carried_along_any_bend(monkeypatch):
    check_sharp_bends(monkeypatch)


@pytest.mark.slow
def test_it_fails_if_their_prior_ignores_the_bend(monkeypatch):
    monkeypatch.setattr(Bent, "pull_back", Straight.pull_back)
    with pytest.raises(AssertionError, match="!="):
        check_sharp_bends(monkeypatch)


@pytest.mark.slow
def test_it_fails_if_a_frame_leaves_the_spreads_in_their_old_units(monkeypatch):
    def unscaled(self, graph, names, mean, chol, *rest):
        exact(self, graph, names, mean, chol * rest[-1].unit[:, None], *rest)

    exact = Framed.__init__
    monkeypatch.setattr(Framed, "__init__", unscaled)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["experiential, with small error scales"](), draws=1500)


def check_wrong_slopes(monkeypatch):
    def wrong(self, x, shared=()):
        found = self(x, shared)
        return found._replace(value=0 * found.value, slope=found.slope / 2 + 0.3)

    monkeypatch.setattr(BlockLikelihood, "rough", wrong)
    check_joint_distribution(build(cz.MultinomialLogit, None, {}), draws=1500)


@pytest.mark.slow
def test_any_rough_slopes_may_steer_a_path(monkeypatch):
    check_wrong_slopes(monkeypatch)


@pytest.mark.slow
def test_it_fails_if_they_also_give_its_last_kick(monkeypatch):
    def lopsided(self, x, shared=()):
        found = exact(self, x, shared)
        return found._replace(slope=found.slope + 2)

    def from_the_true_slope(self, x, matters):
        return exact(self, x)

    exact = BlockLikelihood.__call__
    monkeypatch.setattr(BlockLikelihood, "__call__", lopsided)
    monkeypatch.setattr(BlockLikelihood, "at", from_the_true_slope)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}), draws=1500)


@pytest.mark.slow
def test_it_fails_if_latent_utilities_ignore_the_correlation(monkeypatch):
    """The default prior centres the correlations on 0, so ignoring them would hardly show."""
    draw = latent_kernels.draw_utilities

    def uncorrelated(*arguments):
        *others, covs, rng = arguments
        return draw(*others, covs * np.eye(len(covs)), rng)

    monkeypatch.setattr(latent_kernels, "draw_utilities", uncorrelated)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["no purchase, with strong correlations"]())


def check_stretching(monkeypatch, incidence):
    """Without the Hamiltonian move, which would repair much of what a wrong stretch did."""
    monkeypatch.setattr(CarryingHMC, "step", lambda self, point: (point, [{}]))
    options = {"correlated": False, "heteroskedastic": False}
    check_joint_distribution(no_purchase({"household_cov": None}, incidence, **options))


@pytest.mark.slow
@pytest.mark.parametrize("incidence", ["1", "I(income / 4 + 2)"])
def test_stretching_keeps_the_joint_distribution(incidence, monkeypatch):
    check_stretching(monkeypatch, incidence)


@pytest.mark.slow
def test_it_fails_if_stretching_takes_the_wrong_scale_for_its_prior(monkeypatch):
    draw = stretch.draw_factors
    monkeypatch.setattr(stretch, "draw_factors", lambda *a: draw(*a[:-2], 2 * a[-2], a[-1]))
    with pytest.raises(AssertionError, match="!="):
        check_stretching(monkeypatch, "1")


@pytest.mark.slow
def test_it_fails_if_rescaling_forgets_its_jacobian(monkeypatch):
    monkeypatch.setattr(Scaled, "dimensions", lambda *_: 0)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(no_purchase({}), draws=500)
