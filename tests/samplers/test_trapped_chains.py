"""Chains that are caught in a mode of gamma, and the warning when they seldom cross between modes."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxqror as jq
from jaxqror.results.posterior.warnings import crossing_notes
from jaxqror.samplers import trapped_chains
from jaxqror.samplers.metric import Mass
from jaxqror.samplers.settings import Settings


@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
def test_only_a_chain_in_a_mode_of_no_weight_is_moved():
    from jaxqror.samplers import nuts

    chains, _ = nuts.start(jq.fit("y ~ x1 + x2", jq.datasets.load("study1"), draws=10).model, Settings())
    energies = np.random.default_rng(0).normal([[103], [100], [145], [106]], 2, (4, 200))
    rescuer = nuts._Rescuer(np.zeros(400), has_effects=False)
    moved = rescuer.after(chains, {"energy": energies, "log_density": -energies}, 0)
    assert rescuer.count == 1
    assert_array_equal(moved.position, chains.position[[0, 1, 1, 3]])
    assert_array_equal(moved.key, chains.key)


def test_a_low_mode_keeps_its_chain_if_it_is_wide_enough_to_matter():
    # Each chain is in a normal mode of 100 dimensions. The second is 69 lower than the first, and as heavy.
    sds = np.array([1.0, 2.0, 1.0, 1.0])
    log_masses = np.array([0.0, -1.0, -15.0, -3.0])
    squares = np.random.default_rng(0).chisquare(100, (4, 4000))
    log_densities = (log_masses - 100 * np.log(sds))[:, None] - squares / 2
    fresh = jax.vmap(lambda _: Mass.fresh(2, 98))(sds)
    mass = Mass(
        fresh.dense._replace(inverse_mass_matrix=sds[:, None, None] ** 2 * np.eye(2)),
        fresh.diagonal._replace(inverse_mass_matrix=sds[:, None] ** 2 * np.ones(98)),
    )
    assert trapped_chains.by_mass(log_densities, mass).tolist() == [0, 1, 0, 3]


def test_chains_that_keep_to_their_own_modes_get_a_warning():
    random = np.random.default_rng(0)
    apart = random.normal([[-1], [-1], [1], [1]], 0.1, (4, 1000))
    (note,) = crossing_notes(apart, [-1.0, 1.0])
    assert "only 0 times" in note
    assert crossing_notes(random.permuted(apart, axis=0), [-1.0, 1.0]) == []
