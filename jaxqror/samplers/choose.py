"""Which samplers suit a model, and running the one that a method's name stands for."""

from dataclasses import replace

from jaxqror.errors import InputError
from jaxqror.model.laws.gal import GAL
from jaxqror.model.model import Model
from jaxqror.runtime import jax_settings, limits
from jaxqror.runtime.imports import uninterrupted
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.imh import importance
from jaxqror.samplers.imh import sampler as imh
from jaxqror.samplers.settings import Settings
from jaxqror.spelling import option


def why_not(model: Model, method: str) -> str:
    """Why this sampler does not apply to this model; empty if it does."""
    spec = model.spec
    if spec.selection and method not in ("auto", "imh"):
        return "only imh can move between models that have different terms"
    if method.startswith("gibbs") and spec.addends:
        return f"it has no steps for {spec.addends[0].feature}"
    if method.startswith("gibbs") and not model.rows.has_counts:
        return "a likelihood that is raised to survey weights has no latent variables to draw"
    if method.startswith("gibbs") and not issubclass(spec.law, GAL):
        return f"it has conditionals for GAL and AL errors only, not {spec.law.label} ones"
    further = [block for block in spec.blocks if not block.is_core]
    if method == "gibbs-printed" and further:
        return f"the paper's steps have none for {further[0].feature}"
    if method == "imh" and spec.is_lasso:
        return "its proposal is near normal, and the lasso's posterior has a ridge at each zero"
    return spec.groups.why_not(method)


def check(model: Model, method: str, settings: Settings, fits: int) -> None:
    """Refuse a sampler that does not apply, or so many fits by it that they would not fit in memory."""
    if model.spec.selection and (reason := why_not(model, "imh")):
        raise InputError(f"{option('select')} needs the imh sampler, and {reason}. Use the lasso instead.")
    if reason := why_not(model, method):
        others = "'auto'" if model.spec.selection else "'auto' or 'nuts'"
        raise InputError(f"Method {method!r} cannot fit this model: {reason}. Use method {others}.")
    width = sum(block.size for block in model.spec.blocks) + model.spec.outcome.n_levels + 1
    limits.check_draws(settings.chains, settings.draws, width * fits)
    # The imh pilot is one batch of this size.
    if method in ("auto", "imh") and settings.warmup:
        limits.check_draws(settings.chains, settings.warmup, 4 * width)
    units = model.weights.sum()
    numbers_a_unit = sum(matrix.shape[1] for matrix in model.rows.matrices.values()) + 16
    if method.startswith("gibbs") and 8 * units * settings.chains * numbers_a_unit > limits.MAX_DESIGN_BYTES:
        raise InputError(
            f"The Gibbs sampler keeps latent variables for each of the {units:,.0f} observations in each "
            f"of {settings.chains:,} chains, which would not fit in memory. Use method 'auto'."
        )


def sample(model: Model, method: str, settings: Settings) -> Posterior:
    if model.spec.selection:
        # A plain fit should not wait for this import.
        from jaxqror.samplers.selection import sampler as selection

        return selection.sample(model, settings)
    # optax and BlackJAX are slow to import, and the default path needs neither.
    if method.startswith("nuts"):
        # BlackJAX runs JAX as it is imported.
        with uninterrupted(), jax_settings.ours():
            from jaxqror.samplers import nuts

        return nuts.sample(model, settings, method)
    if method in ("gibbs", "gibbs-printed"):
        from jaxqror.samplers.gibbs import sampler as gibbs

        return gibbs.sample(model, settings, printed=method == "gibbs-printed")
    return imh.sample(model, settings) if method == "imh" else _auto(model, settings)


def _auto(model: Model, settings: Settings) -> Posterior:
    """imh if its proposal passes the check on the pilot and again on the whole run, else NUTS."""
    doubts = [addend.why_far_from_normal for addend in model.spec.addends]
    if reason := why_not(model, "imh") or "".join(doubts):
        posterior = sample(model, "nuts", settings)
        return replace(posterior, info={**posterior.info, "chosen_because": f"imh does not apply: {reason}"})
    warmed = imh.pilot(model, settings)
    complaint = importance.check(warmed.sample.log_weight).complaint()
    if not complaint:
        posterior = imh.sample(model, settings, warmed)
        complaint = posterior.info["complaint"]
    if complaint:
        posterior = sample(model, "nuts", settings)
    why = f"the imh proposal was poor: {complaint}" if complaint else "its proposal passed the check"
    return replace(posterior, info={**posterior.info, "chosen_because": why})
