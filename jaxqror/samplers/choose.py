"""Run the sampler that a method's name stands for."""

from dataclasses import replace

from jaxqror.model.ordinal import Model
from jaxqror.samplers import imh, importance
from jaxqror.samplers.driver import Posterior, Settings

METHODS = ("auto", "imh", "gibbs", "gibbs-printed", "nuts")


def sample(model: Model, method: str, settings: Settings) -> Posterior:
    # optax and BlackJAX are slow to import, and the default path needs neither.
    if method == "nuts":
        from jaxqror.samplers import nuts

        return nuts.sample(model, settings)
    if method in ("gibbs", "gibbs-printed"):
        from jaxqror.samplers import gibbs

        return gibbs.sample(model, settings, printed=method == "gibbs-printed")
    return imh.sample(model, settings) if method == "imh" else _auto(model, settings)


def _auto(model: Model, settings: Settings) -> Posterior:
    """imh if its proposal passes the check on the pilot and again on the whole run, else NUTS."""
    warmed = imh.pilot(model, settings)
    complaint = importance.check(warmed.sample.log_weight).complaint()
    if not complaint:
        posterior = imh.sample(model, settings, warmed)
        complaint = posterior.info["complaint"]
    if complaint:
        posterior = sample(model, "nuts", settings)
    why = f"the imh proposal was poor: {complaint}" if complaint else "its proposal passed the check"
    return replace(posterior, info={**posterior.info, "chosen_because": why})
