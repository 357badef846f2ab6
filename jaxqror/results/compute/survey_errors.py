"""How far deleting each PSU or cluster would move the estimates, from the draws already made.

Deleting a PSU, and raising the weights of the rest of its stratum, multiplies the posterior by exp(-D). Here
D is the change in the weighted log-likelihood. Reweighting the draws by that is erratic for a large PSU. But
D is nearly quadratic in the parameters. So we estimate its gradient and curvature from a few draws, and
predict the shift from them.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxqror.data.sample.psus import LARGEST_LEVERAGE, PsuSampling
from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.results.compute.draw_regression import whitening
from jaxqror.results.compute.tiles import Reduction
from jaxqror.samplers.optimum import Optimum

# Rows whose sum of squares is the parameters' design-based covariance.
Shifts = Float[np.ndarray, "psus free"]
# A linear reduction of each PSU's weighted log-likelihood at some points.
Totals = Callable[[Reduction], Float[np.ndarray, "psus width"]]
DRAWS_A_PARAMETER = 10  # the fewest draws for the regression on the parameters
# Among more PSUs than this, none holds enough of the information for its curvature to matter.
_MOST_BENT = 2000
_DRAWS = 512  # at which the PSUs' log-likelihoods are evaluated, unless the parameters need more
_STEP = 1e-3  # of the central differences, in units of about one standard error


def draw_count(parameters: int) -> int:
    """How many draws the PSUs' log-likelihoods are needed at."""
    return max(_DRAWS, DRAWS_A_PARAMETER * parameters)


def of_posterior(
    every: Float[np.ndarray, "draws free"],
    some: Float[np.ndarray, "few free"],
    totals: Totals,
    survey: PsuSampling,
) -> Shifts:
    """From all the draws, and the `totals` at some of them."""
    root, whiten = whitening(every)
    white = some @ whiten
    white -= white.mean(axis=0)
    regress = np.linalg.pinv(white).T
    if len(survey.stratum) > _MOST_BENT:
        return survey.deviations(totals(lambda block: block @ regress)) @ root
    changes = survey.deviations(totals(lambda block: block))
    slopes = changes @ regress
    own = slice(len(survey.stratum))
    rest = changes[own] - changes[own].mean(axis=1, keepdims=True) - slopes[own] @ white.T
    size = np.linalg.norm(slopes[own], axis=1, keepdims=True)
    direction = slopes[own] / np.where(size > 0, size, 1)
    # The information that is lost along the shift, by Stein's identity; its share there is the leverage.
    gains = np.sqrt(survey.gains())[survey.stratum, None]
    lost = -(rest * (direction @ white.T)) @ white / len(some) * gains
    leverage = np.sum(lost * direction, axis=1, keepdims=True)
    excess = np.maximum(leverage / LARGEST_LEVERAGE, 1)
    slopes[own] += size * lost / excess / (1 - leverage.clip(max=LARGEST_LEVERAGE))
    return slopes @ root


def of_optimum(
    model: Model, found: Optimum, totals_at: Callable[[Params], Totals], survey: PsuSampling
) -> Shifts:
    """The usual linearisation: each PSU's score, by central differences, times the inverse Hessian."""
    spec = model.spec
    centre = model.spec.stack(found.params)
    covariance = found.conditional_covariance(np.arange(len(centre)))
    steps = _STEP * found.axes / np.sqrt(model.weights.sum())
    points = [spec.unstack(centre + side * step) for side in (1, -1) for step in steps.T]
    totals = totals_at({name: np.array([point[name] for point in points]) for name in points[0]})
    rises = totals(lambda block: np.subtract(*np.hsplit(block, 2)) / 2)
    return survey.deviations(rises) @ np.linalg.solve(steps, covariance)
