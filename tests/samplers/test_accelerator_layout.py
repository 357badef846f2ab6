"""The layout for accelerators, run on the CPU and lowered for CUDA."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxqror as jq
from experiments import layouts, surveys
from experiments.on_devices import DATA
from experiments.validation import references
from jaxqror.model import coordinates
from jaxqror.model.evaluation import batched, whole_rows
from jaxqror.model.evaluation.whole_rows import WholeRows
from jaxqror.runtime import devices
from jaxqror.samplers.imh import on_device, proposal, sampler
from jaxqror.samplers.imh.marginal import Marginal
from jaxqror.samplers.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
CASES = {(case["data"], case["quantile"], case["error"]): case for case in surveys.reference_cases()}
WIDE = Settings(layout="accelerator")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    return jq.fit("y ~ x1 + x2", DATA, quantile=0.25, draws=50).model


@slow
@pytest.mark.parametrize(
    "label", [("study1", 0.25, "gal"), ("study2", 0.75, "al"), ("anes96", 0.75, "gal")], ids=str
)
def test_the_posterior_matches_the_reference(label):
    found = references.errors(CASES[label], jq.datasets.load(label[0]), layout="accelerator")
    assert references.passes(found), found


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x1 + x2", "scale": "x1", "thresholds": "x2", "weights": DATA.id % 3 + 1},
        {"formula": "z ~ x1 + x2", "outcome": "continuous", "censor": (1, None)},
        {"formula": "id ~ x1 + offset(x2)", "outcome": "count"},
    ],
    ids=["side equations", "censored", "count"],
)
def test_the_density_and_its_curvature_are_those_of_the_cpu_layout(options):
    model = jq.fit(data=DATA, draws=50, **options).model
    usual, wide = Marginal(model), Marginal(model, WholeRows)
    thetas = np.r_[usual.frame.start, 0] + 0.2 * np.random.default_rng(0).standard_normal((3, usual.size))
    assert_allclose(wide.log_densities(thetas)[0], usual.log_densities(thetas)[0], rtol=1e-10)
    for got, wanted in zip(wide.curvature(thetas[0]), usual.curvature(thetas[0]), strict=True):
        assert_allclose(got, wanted, rtol=1e-7, atol=1e-7)


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x1 + x2 + (1 | id)", "error": "logistic"},
        {"formula": "y ~ x1 + x2 + z", "select": True, "error": "logistic"},
        {"formula": "y ~ x1 + x2", "method": "nuts", "error": "logistic"},
    ],
    ids=["groups", "selection", "nuts"],
)
def test_other_models_and_samplers_give_the_same_posterior_in_both_layouts(options):
    data = DATA.assign(z=np.sin(DATA.index))
    usual, wide = (
        jq.fit(data=data, draws=600, layout=layout, seed=seed, **options).summary()
        for seed, layout in enumerate(["cpu", "accelerator"])
    )
    assert np.all(np.abs(wide["mean"] - usual["mean"]) < 4.5 * np.hypot(wide["mcse"], usual["mcse"]))


@slow
def test_a_devices_proposals_have_the_density_that_the_host_gives_them(model, x64):
    fitted = sampler.pilot(model, Settings()).proposal
    with jax.numpy_rank_promotion("allow"):
        draw = jax.jit(on_device.Padded.draw, static_argnums=2)
        thetas, log_density = map(np.array, draw(on_device.Padded.of(fitted), jax.random.key(0), 2000))
    assert_allclose(log_density, proposal.log_density(fitted, thetas), rtol=1e-9, atol=1e-9)


@slow
def test_the_host_gets_one_array_for_each_chunk(model):
    chunks, arrays = layouts.transfers(model, 10_000)
    assert 1 < chunks < 10 and arrays == chunks


def test_a_pass_over_a_million_rows_has_no_loop_and_one_sum_over_the_devices(model, x64):
    spec = model.spec
    points = coordinates.locate(spec, coordinates.frame(model), np.zeros((32, 6))).params
    operations = layouts.likelihood_on_cuda(model, 10**6)
    assert "while" not in operations and operations.count("all_reduce") == 1
    tiles = batched.arrange(spec.outcome, model.rows)
    assert "while" in layouts.on_cuda(batched.log_likelihoods, batched.Batch.of(spec, points), tiles)


@slow
def test_a_chunk_lowers_for_cuda_with_no_call_to_the_host(model, x64):
    warmed = sampler.pilot(model, WIDE)
    runner = on_device.OnDevice(warmed.marginal, warmed.proposal, WIDE, np.random.default_rng(0))
    start = runner.start(jax.tree.map(lambda leaf: leaf[:4], warmed.sample), 0)
    operations = layouts.on_cuda(layouts.over_rows(on_device.imh_chunk), model.rows, start)
    assert operations.count("all_reduce") == 1
    assert not [
        name for name in operations if re.match(r"custom_call @(?!cu)|infeed|outfeed|send|recv", name)
    ]


def test_a_small_memory_takes_smaller_batches(monkeypatch):
    monkeypatch.setattr(devices, "working_bytes", lambda: 2**33)
    assert [whole_rows.points_at_once(rows) for rows in (10**3, 10**6, 10**9)] == [2**15, 32, 1]


def test_auto_takes_the_layout_from_the_device(monkeypatch):
    assert not Settings().is_wide
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    assert Settings().is_wide and not Settings(layout="cpu").is_wide
    with pytest.raises(jq.InputError, match="accelerator"):
        jq.fit("y ~ x1", DATA, layout="gpu")
