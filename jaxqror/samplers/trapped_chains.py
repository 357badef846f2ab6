"""Finding the chains of NUTS that are caught in a mode of gamma which has no weight.

The chains start all over gamma's range, and NUTS seldom crosses a deep valley. A chain that is caught is
moved to where the best one is, during warm-up. Modes that matter keep their chains, so that R-hat and the
warning about crossings show them.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxqror.samplers.metric import Mass

_TRAP_DEPTH = 10.0  # a chain is caught if its mean energy exceeds the best by this, plus the energy's sd
_LEAST_LOG_MASS = -7.0  # or if its mode's log mass is estimated to lie this far below the best one's
FEWEST_ITERATIONS = 50  # that are needed to judge either


def by_energy(energies: Float[np.ndarray, "chains iterations"]) -> Int[np.ndarray, " chains"]:
    """For each chain, the one whose state it should take: its own, or the best one's."""
    means = energies.mean(axis=1)
    is_caught = means > means.min() + _TRAP_DEPTH + np.median(energies.std(axis=1))
    return np.where(is_caught, np.argmin(means), np.arange(len(means)))


def by_mass(log_densities: Float[np.ndarray, "chains iterations"], mass: Mass) -> Int[np.ndarray, " chains"]:
    """As `by_energy`, for a model with so many effects that the energy's sd hides a mode's depth.

    A mode's log mass is its mean log density plus its entropy, which is taken to be that of a normal. `mass`
    must be estimated from the same iterations, so that the noise in the two terms cancels.
    """
    log_volume = np.linalg.slogdet(mass.dense.inverse_mass_matrix)[1]
    log_volume += np.log(mass.diagonal.inverse_mass_matrix).sum(axis=1)
    log_mass = log_densities.mean(axis=1) + log_volume / 2
    is_caught = log_mass < log_mass.max() + _LEAST_LOG_MASS
    return np.where(is_caught, np.argmax(log_mass), np.arange(len(log_mass)))
