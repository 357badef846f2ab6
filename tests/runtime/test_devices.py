import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxqror as jq
from experiments.on_devices import DATA, WIDER, in_two_processes, on_four_devices
from jaxqror.model import coordinates
from jaxqror.model.evaluation import batched, curvature, integrator
from jaxqror.model.likelihood import Interval
from jaxqror.runtime import compilation
from jaxqror.samplers import nuts, optimum
from jaxqror.samplers.gibbs import sampler as gibbs
from jaxqror.samplers.gibbs import sweep
from jaxqror.samplers.imh.marginal import Marginal, in_coordinates
from jaxqror.samplers.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")


@pytest.fixture(scope="module")
def alone():
    return jq.fit("y ~ x1 + x2", DATA, quantile=0.25, chains=3)


def busy_devices(method, *stored):
    """How many devices, in all these processes, were given work that differs from the others'."""
    return len({checksum for process in stored for checksum in process[f"{method} work"]})


def assert_same_posterior(stored, alone, methods):
    expected = alone.summary()
    # imh draws its proposals from the seed alone, so it differs by rounding only.
    assert_allclose(stored["imh"][:, 0], expected["mean"], rtol=1e-8)
    for method in methods:
        mean, mcse = stored[method].T
        assert np.all(np.abs(mean - expected["mean"]) < 4.5 * np.hypot(mcse, expected["mcse"]))


@pytest.mark.slow
def test_four_host_devices_share_the_work_and_give_the_same_posterior(alone, tmp_path):
    (stored,) = map(np.load, on_four_devices(tmp_path, "imh,gibbs,sharded"))
    # imh divides its proposals among the devices, and Gibbs its three chains.
    assert busy_devices("imh", stored) == 4
    assert busy_devices("gibbs", stored) == 3
    assert busy_devices("sharded", stored) == 4
    assert stored["sharded rows"].max() <= 0.3 * len(DATA) <= stored["imh rows"].min()
    assert_same_posterior(stored, alone, ["gibbs", "sharded"])


@pytest.mark.slow
def test_two_processes_on_loopback_share_the_work_and_give_the_same_posterior(alone, tmp_path):
    both = list(map(np.load, in_two_processes(tmp_path, "imh,nuts,sharded")))
    assert busy_devices("imh", *both) == 2
    assert busy_devices("nuts", *both) == 2
    assert busy_devices("sharded", *both) == 2
    for stored in both:
        assert stored["sharded rows"].max() <= 0.55 * len(DATA)
        assert_same_posterior(stored, alone, ["nuts", "sharded"])


def test_spread_returns_every_item_in_order_whatever_the_group():
    items = np.arange(11.0)
    assert (
        compilation.Spread(lambda x, factor: x * factor, items, np.float64(2), 4)(items).tolist()
        == (2 * items).tolist()
    )


@pytest.mark.parametrize("name", ["imh", "rows", "proposal", "optimum", "gibbs", "gibbs-printed", "nuts"])
def test_each_program_lowers_for_cuda_with_no_host_callback(alone, name, x64):
    model, settings = alone.model, Settings()
    marginal, theta = Marginal(model), np.zeros(6)
    spec, frame, law = model.spec, marginal.frame, model.spec.law_at(np.zeros(()))
    flat = curvature.Expansion(0.0, np.zeros(10), np.eye(10))
    function, *arguments = {
        "imh": lambda: (
            batched.log_likelihoods,
            batched.Batch.of(spec, coordinates.locate(spec, frame, np.zeros((8, 6))).params),
            batched.arrange(spec.outcome, model.rows),
        ),
        "rows": lambda: (
            curvature.row_derivatives,
            np.zeros((4, 64)),
            law,
            Interval(np.zeros(()), np.zeros(())),
        ),
        "proposal": lambda: (in_coordinates, theta[:5], 0.0, law, flat, spec, frame, None),
        "optimum": lambda: (optimum.climb, theta, theta, model, frame, np.float64(1)),
        "gibbs": lambda: (gibbs.program(sweep.sweep), *gibbs.start(model, settings)),
        "gibbs-printed": lambda: (
            gibbs.program(sweep.printed_sweep),
            *gibbs.start(model, settings, printed=True),
        ),
        "nuts": lambda: (nuts.nuts_chunk, *nuts.start(model, settings)),
    }[name]()
    assert_lowers_for_cuda(function, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("wider", WIDER)
def test_the_wider_models_programs_lower_for_cuda_too(wider, x64):
    model = jq.fit(data=DATA, draws=10, warmup=10, chains=1, method="gibbs", **WIDER[wider]).model
    assert_lowers_for_cuda(gibbs.program(sweep.sweep), *gibbs.start(model, Settings()))
    assert_lowers_for_cuda(nuts.nuts_chunk, *nuts.start(model, Settings()))
    if model.spec.is_lasso:
        return
    spec, frame = model.spec, coordinates.frame(model)
    points = batched.Batch.of(
        spec, coordinates.locate(spec, frame, np.zeros((8, coordinates.size(spec, frame)))).params
    )
    if spec.groups.count:
        assert_lowers_for_cuda(
            integrator.integrated_likelihoods, points, integrator.Integrator(model)._shared()
        )
    else:
        assert_lowers_for_cuda(batched.log_likelihoods, points, batched.arrange(spec.outcome, model.rows))


@pytest.mark.slow
@pytest.mark.parametrize("wider", WIDER)
def test_the_wider_models_run_on_four_host_devices(wider, tmp_path):
    (stored,) = map(np.load, on_four_devices(tmp_path, f"auto,gibbs:{wider}"))
    (mean, mcse), (other, other_mcse) = stored["auto"].T, stored["gibbs"].T
    assert np.all(np.abs(mean - other) < 4.5 * np.hypot(mcse, other_mcse))
    # For the lasso, "auto" is NUTS, which has only its three chains to divide.
    assert busy_devices("auto", stored) == (3 if wider == "lasso" else 4)
    assert busy_devices("gibbs", stored) == 3


def test_the_cuda_check_finds_calls_to_cudas_own_libraries():
    # Lowered for a CPU, this would call LAPACK.
    calls = calls_on_cuda(jax.numpy.linalg.qr, np.eye(3, dtype=np.float32))
    assert any("@cusolver" in call for call in calls)


def test_the_cuda_check_refuses_a_host_callback():
    def on_host(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    # JAX itself refuses to export it. The type of the error depends on whether CUDA is installed.
    with pytest.raises((ValueError, NotImplementedError), match=r"lowering platform|callback"):
        assert_lowers_for_cuda(on_host, np.ones(3, np.float32))


def calls_on_cuda(function, *arguments):
    """The calls out of XLA that the function makes when it is lowered for CUDA."""
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    return re.findall(r"stablehlo\.(?:custom_call @\w+|infeed|outfeed|send|recv)", exported.mlir_module())


def assert_lowers_for_cuda(function, *arguments):
    assert [call for call in calls_on_cuda(function, *arguments) if "@cu" not in call] == []
