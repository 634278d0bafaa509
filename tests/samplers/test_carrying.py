"""The move that carries households along with their population."""

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
from panels import panel

import choicezoo as cz
from choicezoo.samplers.households.placing import place
from choicezoo.support.graphs import Compiled


def test_places_equal_linear_algebra_and_their_gradients_finite_differences():
    rng, H, K = np.random.default_rng(0), 3, 4
    factors, (z, weights) = rng.normal(size=(H, K, 2)), rng.normal(size=(2, H, K))
    curvature = factors @ factors.mT
    x = pt.matrix()
    beta, log_volume, *_ = place.all_outputs(x[:H], x[H:] @ x[H:].T, curvature, z)
    total = (weights * beta).sum() + (weights[:, 0] * log_volume).sum()
    function = Compiled([x], [beta, log_volume, total, pytensor.grad(total, x)])

    start = rng.normal(size=(H + K, K))
    found, volumes, _, gradient = function(start)
    mass = curvature + start[H:] @ start[H:].T
    expected = np.linalg.solve(mass, start[:H, :, None])
    expected += np.linalg.solve(np.linalg.cholesky(mass).mT, z[..., None])
    np.testing.assert_allclose(found, expected[..., 0])
    np.testing.assert_allclose(volumes, -np.linalg.slogdet(mass)[1] / 2)
    differences = oracles.gradient(lambda at: float(function(at)[2]), start)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-6)


def test_the_graph_and_the_arrays_carry_households_to_the_same_coefficients():
    model = cz.MultinomialLogit(
        panel(), utility="price + display + alternative", heterogeneity="full", shared="display"
    )
    inner, graph = model._specification, model.graph
    cycle, point = inner.plan.step(inner.built), graph.initial_point(0)
    cycle.start_chain(np.random.default_rng(0))
    for _ in range(10):
        point = cycle.step(point)[0]
    carried = cycle.steps[0]._carried
    held = carried.hold(point)
    assert held["coupling"].any()
    np.testing.assert_allclose(carried.follow(point, held), carried.hierarchy.coefficients(point))

    moved = {name: x + 0.1 for name, x in point.items()}
    inputs, beta, _ = carried.graph()
    inputs += graph.value_vars
    found = Compiled(inputs, beta)(*((held | moved)[x.name] for x in inputs))
    np.testing.assert_allclose(found, carried.follow(moved, held))
