"""Geweke's test of every step for households, and that it fails when one is broken."""

from dataclasses import replace

import numpy as np
import pytest
from geweke import check_joint_distribution
from panels import long_table

import choicezoo as cz
from choicezoo.ops import pieces
from choicezoo.ops.precision import FINE, ROUGH
from choicezoo.ops.wishart_kernels import WishartInNumbers
from choicezoo.samplers.coordinates import Mapped, Spreads
from choicezoo.samplers.cutoffs import jumps, non_screeners
from choicezoo.samplers.cutoffs.populations import Uses
from choicezoo.samplers.cutoffs.sliding import CutoffWithUtilities
from choicezoo.samplers.group import Group
from choicezoo.samplers.households import carrying, kernels
from choicezoo.samplers.households.bend import Bend
from choicezoo.samplers.households.frame import FramedPopulation
from choicezoo.samplers.households.likelihoods import BlockLikelihood
from choicezoo.samplers.households.row import RowMove
from choicezoo.samplers.latent import kernels as latent_kernels
from choicezoo.samplers.trade import StageTrade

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
    options |= {"utility": "alternative + price", "priors": {"utility": NORMAL} | priors}
    return with_history(cz.ExperientialProbit, **options)


def with_history(kind, **options):
    """The history stays as it is, and the outcomes are free."""
    table = long_table(4, 5).assign(income=lambda frame: frame.household**2 / 4)
    data = cz.ChoiceData.from_long(table.assign(price=table.price - 1.5)).initialize(first=2)
    model = kind(data, **{"priors": {"utility": NORMAL}} | options)
    inner = model._specification
    inner.design = replace(inner.design, choice=np.full(len(data), -1))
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
    "a decay, with the households": lambda: with_history(
        cz.MultinomialLogit, utility="price + loyalty()", heterogeneity="full"
    ),
    "a mixture, with a shared term and demographics": lambda: build(
        cz.MultinomialLogit,
        None,
        {"utility_demographics": cz.Prior("Normal", mu=0, sigma=0.3)},
        components=2,
        demographics="income",
        **MAPPED,
    ),
    "non-attendance": lambda: build(cz.NonAttendanceLogit, "none", {}),
    "a compensatory screening logit": lambda: build(
        cz.ScreeningLogit, None, CUTOFF, rule="compensatory", **MAPPED
    ),
}


#: Between them, these have every step. The rest combine the same steps in other ways.
EVERY_STEP = [
    "experiential, with a full Σ",
    "experiential, with small error scales",
    "no purchase, with strong correlations",
    "conjunctive, with screens that may go unused",
    "disjunctive",
    "compensatory, with a constant that slides with the cutoff",
    "mixed",
    "nested",
    "not conjugate",
    "two logits, by default and signed",
    "shared and signed, with demographics",
    "a decay, with the households",
    "a mixture, with a shared term and demographics",
    "non-attendance",
]
FURTHER = [pytest.param(x, marks=pytest.mark.thorough) for x in CASES if x not in EVERY_STEP]


@pytest.mark.slow
@pytest.mark.parametrize("case", EVERY_STEP + FURTHER)
def test_steps_keep_the_joint_distribution(case):
    # These chains need more draws for the same power.
    is_sticky = any(x in case for x in ("restricted errors", "brands and their errors", "nested"))
    check_joint_distribution(CASES[case](), draws=6000 if is_sticky else 3000)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["demographics", "shared and signed, with demographics"])
def test_paths_that_also_move_the_households_keep_the_joint_distribution(case):
    check_joint_distribution(CASES[case](), moves_households=True)


@pytest.mark.slow
def test_geweke_fails_if_cutoffs_heed_only_what_is_feasible(monkeypatch):
    exact = pieces._sum_cases
    monkeypatch.setattr(pieces, "_sum_cases", lambda *a: (1.0 * (exact(*a)[0] > 0), exact(*a)[1]))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["conjunctive"](), draws=1500)


@pytest.mark.slow
def test_geweke_fails_if_the_stages_trade_with_the_wrong_jacobian(monkeypatch):
    """This one forgets that the way back divides the shifts by the scale."""
    right = StageTrade._log_jacobian
    monkeypatch.setattr(StageTrade, "_log_jacobian", lambda step, scale, _: right(step, scale, 0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(by_default(cz.ConsiderationLogit), draws=1500)


@pytest.mark.slow
def test_geweke_fails_if_households_join_components_whatever_their_odds(monkeypatch):
    monkeypatch.setattr(carrying, "pick", lambda log_odds, rng: np.zeros(log_odds.shape[1:], int))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}, components=2), draws=1000)


@pytest.mark.slow
def test_geweke_fails_if_a_row_of_the_covariance_grows_with_the_wrong_jacobian(monkeypatch):
    """This one also counts the four households' tastes, though those are summed out."""
    right = RowMove._log_jacobian
    monkeypatch.setattr(RowMove, "_log_jacobian", lambda s, point, x: right(s, point, x) + 4 * x)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["non-attendance"](), draws=1000)


def check_far_jumps(monkeypatch, has_jacobian):
    """Choices that keep changing teach every piece the same stand-in, so these are set apart."""
    carry = jumps._carry

    def far(pairs, level, beta, prior_slope, precision, stand_ins):
        anchor, slope, curvature, *counts = (0 * each for each in stand_ins)
        slope[:, 1], curvature[:, 1] = [1, -1], [[3, 1], [1, 2]]
        apart = type(stand_ins)(anchor, slope, curvature, *counts)
        shifts, logs, centers, chols = carry(pairs, level, beta, prior_slope, precision, apart)
        if not has_jacobian:
            logs += np.log(chols.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return shifts, logs, centers, chols

    monkeypatch.setattr(jumps, "_carry", far)
    check_joint_distribution(screening("conjunctive", "none", SHARES, cz.AtLeast("display")))


@pytest.mark.slow
def test_part_worths_may_jump_by_any_stand_ins(monkeypatch):
    check_far_jumps(monkeypatch, has_jacobian=True)


@pytest.mark.slow
def test_geweke_fails_if_part_worths_jump_without_their_jacobian(monkeypatch):
    with pytest.raises(AssertionError, match="!="):
        check_far_jumps(monkeypatch, has_jacobian=False)


@pytest.mark.slow
def test_geweke_fails_if_utilities_stretch_with_the_wrong_jacobian(monkeypatch):
    monkeypatch.setattr(CutoffWithUtilities, "_log_jacobian", lambda _, stretch: 0)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("compensatory", "none", CUTOFF, utility="1 + price"))


@pytest.mark.slow
def test_geweke_fails_if_lenient_households_trade_screens_under_the_wrong_prior(monkeypatch):
    draw = non_screeners._draw_shares

    def wrong(first, hits, misses, *rest):
        return draw(first, hits, np.ceil(misses) + 1, *rest)

    monkeypatch.setattr(non_screeners, "_draw_shares", wrong)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("mixed", "none", {}, GRID), draws=1500)


@pytest.mark.slow
def test_geweke_fails_if_the_rate_of_screening_counts_too_many_households(monkeypatch):
    draw = Uses.draw_rate
    monkeypatch.setattr(Uses, "draw_rate", lambda s, users, n, *a: draw(s, users, 2 * n, *a))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(screening("conjunctive", "none", {}, GRID), draws=1500)


@pytest.mark.slow
def test_geweke_fails_if_the_covariance_counts_one_household_too_many(monkeypatch):
    draw = WishartInNumbers.draw
    monkeypatch.setattr(WishartInNumbers, "draw", lambda s, c, x, n, *a: draw(s, c, x, n + 1, *a))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}))


@pytest.mark.slow
@pytest.mark.parametrize("moves_households", [False, True])
def test_geweke_fails_if_carried_households_forget_their_jacobian(moves_households, monkeypatch):
    """Its gradient goes too: with the right one, tuning would shrink the move to almost nothing."""

    def forgetful(slope, x, beta, z, mean, *rest):
        *others, by_precision = pull_back(slope, x, beta, z, mean, *rest)
        return *others, by_precision - pull_back(0 * slope, mean, mean, 0 * z, mean, *rest)[-1]

    place, pull_back = kernels.unstandardized, kernels.pull_back
    monkeypatch.setattr(kernels, "pull_back", forgetful)
    monkeypatch.setattr(kernels, "unstandardized", lambda *a: (place(*a)[0], 0.0))
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}), 1500, moves_households)


@pytest.mark.slow
def test_geweke_fails_if_the_coordinates_of_the_covariance_forget_their_jacobian(monkeypatch):
    def forgetful(self, z):
        x, _, pull_back = forward(self, z)
        return Mapped(x, 0.0, lambda gradient: pull_back(gradient) - pull_back(0 * gradient))

    forward = Spreads.forward
    monkeypatch.setattr(Spreads, "forward", forgetful)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}))


def check_sharp_bends(monkeypatch):
    """So few choices make no ridge, so the bend is set here."""
    matrix = np.array([[0, 0, 0], [0, 2, 1], [0, 1, 2]])[..., None]
    monkeypatch.setattr(Bend, "_measure", lambda *_: matrix)
    priors = {"incidence": NORMAL, "household_cov": cz.Prior("InverseWishart", nu=8, scale=3)}
    model = build(cz.NestedLogit, "none", priors, incidence="1", utility="price")
    check_joint_distribution(model, draws=1500)


@pytest.mark.slow
def test_households_may_be_carried_along_any_bend(monkeypatch):
    check_sharp_bends(monkeypatch)


@pytest.mark.slow
def test_geweke_fails_if_a_bend_is_not_undone(monkeypatch):
    """The households enter a move as if they were in the bent coordinates already."""
    monkeypatch.setattr(Bend, "inverse", lambda _, x: x)
    with pytest.raises(AssertionError, match="!="):
        check_sharp_bends(monkeypatch)


@pytest.mark.slow
def test_geweke_fails_if_a_frame_leaves_the_spreads_in_their_old_units(monkeypatch):
    def unscaled(self, graph, names, moments, *rest):
        exact(self, graph, names, (moments[0], moments[1] * rest[-1].unit[:, None]), *rest)

    exact = FramedPopulation.__init__
    monkeypatch.setattr(FramedPopulation, "__init__", unscaled)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["experiential, with small error scales"](), draws=1500)


def check_wrong_slopes(monkeypatch):
    def wrong(self, x, precision, *rest):
        found = exact(self, x, precision, *rest)
        is_rough = precision is ROUGH
        return (
            found._replace(value=0 * found.value, slope=found.slope / 2 + 0.3)
            if is_rough
            else found
        )

    exact = BlockLikelihood.__call__
    monkeypatch.setattr(BlockLikelihood, "__call__", wrong)
    check_joint_distribution(build(cz.MultinomialLogit, None, {}), draws=1500)


@pytest.mark.slow
def test_any_rough_slopes_may_steer_a_path(monkeypatch):
    check_wrong_slopes(monkeypatch)


@pytest.mark.slow
def test_geweke_fails_if_a_path_ends_on_other_slopes_than_it_starts_on(monkeypatch):
    def lopsided(self, *arguments):
        found = exact(self, *arguments)
        return found._replace(slope=found.slope + 2)

    def from_the_true_slope(self, x, matters):
        return exact(self, x, FINE)

    exact = BlockLikelihood.__call__
    monkeypatch.setattr(BlockLikelihood, "__call__", lopsided)
    monkeypatch.setattr(BlockLikelihood, "at", from_the_true_slope)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(build(cz.MultinomialLogit, None, {}), draws=1500)


@pytest.mark.slow
def test_geweke_fails_if_latent_utilities_ignore_the_correlation(monkeypatch):
    """The default prior centres the correlations on 0, so ignoring them would hardly show."""
    draw = latent_kernels.draw_utilities

    def uncorrelated(*arguments):
        *others, covs, rng = arguments
        return draw(*others, covs * np.eye(len(covs)), rng)

    monkeypatch.setattr(latent_kernels, "draw_utilities", uncorrelated)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(CASES["no purchase, with strong correlations"]())


@pytest.mark.slow
def test_geweke_fails_if_rescaling_has_the_wrong_jacobian(monkeypatch):
    """This one also counts the four households, whose density already makes up for theirs."""
    right = Group.dimensions
    monkeypatch.setattr(Group, "dimensions", lambda *arguments: right(*arguments) + 4)
    with pytest.raises(AssertionError, match="!="):
        check_joint_distribution(no_purchase({}), draws=1000)
