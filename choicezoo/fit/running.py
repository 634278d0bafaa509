"""Running chains further: on request, or until they have converged."""

from typing import Any

from choicezoo.core.specification import Specification
from choicezoo.diagnostics import convergence, verdict
from choicezoo.diagnostics.convergence import Diagnosis
from choicezoo.posterior.draws import Posterior
from choicezoo.samplers.run import Runner

LONGEST = 16  # times the usual length of a chain


def usual_draws(model: Specification) -> tuple[int, int]:
    """To keep, and to tune with."""
    if model.segments > 1:
        return 1200, 400
    return (700, 200) if model.is_pooled else (1000, 300)


def runner_of(front: Any, model: Specification, cores: Any, executor: Any, show: bool) -> Runner:
    """``front`` is the user's model, whose graph and steps may have been changed."""
    if executor is not None:
        model.check_unedited("Fit it without `executor`.")
    return Runner(front.graph, front.steps, cores, show, executor, model.graph_and_steps)


def arranged(model: Specification, idata: Any) -> Posterior:
    """New draws, with labels that mean the same in every chain."""
    fit = Posterior(model, idata)
    for each in model.parameters.values():
        each.arrange(fit.draws)
    return fit


def extend(runner: Runner, fit: Posterior, draws: int | None) -> Posterior:
    usual, tune = usual_draws(fit.model)
    draws = max(fit.draws.sizes["draw"], usual) if draws is None else draws
    tune = int(fit.draws.attrs.get("tuning_steps", tune))
    thin = int(fit.draws.attrs.get("thinning", 1))
    return arranged(fit.model, runner.resume(fit.draws, fit.stats, draws, tune, thin))


def until_converged(runner: Runner, fit: Posterior) -> tuple[Posterior, Diagnosis]:
    """Doubles the chains' length, and keeps every second draw, until that is enough or futile."""
    thin = 1
    while True:
        table = verdict.judged(fit)
        diagnosis = verdict.of(fit, table)
        if diagnosis.converged or "incomplete" in fit.draws.attrs or fit.draws.sizes["chain"] < 2:
            return fit, diagnosis
        if reason := _why_stop(convergence.shortfall(table), thin):
            return fit, diagnosis.adding(reason)
        thin *= 2
        draws, stats = (each.isel(draw=slice(1, None, 2)) for each in (fit.draws, fit.stats))
        count, tune = draws.sizes["draw"], draws.attrs["tuning_steps"]
        fit = arranged(fit.model, runner.resume(draws, stats, count, tune, thin))


def _why_stop(shortfall: float, thin: int) -> str | None:
    if shortfall <= 1:
        return "It did not run on, since R-hat and ESS are not at fault."
    if thin >= LONGEST:
        return f"It stopped at the limit of {LONGEST} times the usual length."
    if not shortfall * thin <= LONGEST:
        return f"It stopped early, since {LONGEST} times the usual length would not be enough."
    return None
