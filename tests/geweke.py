"""Geweke's (2004) joint-distribution test.

A chain that draws new choices from the model, and then takes our steps given them, must have the
prior as its distribution. A model of a scenario has ``choice`` as a free variable, which allows it.
"""

from dataclasses import replace

import numpy as np
import oracles

from choicezoo.samplers.density import NaturalValues
from choicezoo.support.graphs import Compiled


def statistics(values):
    """Every variable, and products that show whether households belong to their population."""
    parts = [np.ravel(each) for name, each in values.items() if not name.endswith("_household")]
    for name, center in (("utility_household", "utility"), ("cutoff_value", "cutoff_mean")):
        if name in values:
            parts.append(((values[name] - values[center]) ** 2).mean(axis=0))
    parts += [np.ravel(each[-1]) for name, each in values.items() if name.endswith("_household")]
    return np.concatenate(parts)


def check_joint_distribution(model, draws=3000, moves_households=None):
    inner = model._specification
    paths = inner.plan.schedule.paths._replace(leapfrogs=4, most=4)
    paths = paths if moves_households is None else paths._replace(moves_households=moves_households)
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
