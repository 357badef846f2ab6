import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxqror as jq
from jaxqror.results.posterior import criteria

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def readable(tree):
    arviz = pytest.importorskip("arviz")
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


@pytest.mark.parametrize("name", ["poll_fit", "weighted_fit", "binary_fit"])
def test_arviz_reads_the_export_and_agrees(request, name):
    arviz, fit = pytest.importorskip("arviz"), request.getfixturevalue(name)
    tree, ours = readable(fit.to_datatree()), fit.summary()
    theirs = arviz.summary(tree, round_to=12).iloc[: len(ours)]
    assert theirs.index[0] == f"beta[{ours.index[0]}]"
    assert_allclose(theirs[["mean", "ess_bulk"]].astype(float), ours[["mean", "ess_bulk"]], rtol=1e-6)
    loo = arviz.loo(
        tree,
        pointwise=True,
        reff=criteria.relative_efficiency(fit.summary().ess_bulk, fit.draws["sigma"].size),
    )
    # Version 0.23 divides its variance by n, where 1.x divides by n - 1.
    old = arviz.__version__.startswith("0.")
    total, error = (loo.elpd_loo, loo.se * (1 - 1 / fit.nobs) ** -0.5) if old else (loo.elpd, loo.se)
    # Version 0.23 rounds the tail's length up, and leaves ties out of it.
    assert total == pytest.approx(fit.criteria()["elpd_loo"], abs=0.02)
    assert error == pytest.approx(fit.criteria()["elpd_loo_se"], rel=1e-3)


def test_a_weighted_row_is_repeated(weighted_fit, brute_log_likelihood, poll):
    tree, rows = weighted_fit.to_datatree(), np.repeat(np.arange(200), poll["count"])
    assert set(tree) == {"posterior", "sample_stats", "log_likelihood", "observed_data"}
    assert_allclose(
        np.concatenate(tree["log_likelihood/y"].values), brute_log_likelihood(weighted_fit)[:, rows]
    )
    assert tree["observed_data/row"].values.tolist() == rows.tolist()
    assert "gamma" not in tree["posterior"] and tree["sample_stats/accepted"].shape == (4, 300)


def test_each_quantile_is_a_branch_that_arviz_reads(poll_fits):
    tree = poll_fits.to_datatree(log_likelihood=False)
    assert list(tree) == ["0.75", "0.5", "0.25"] and "log_likelihood" not in tree["0.5"]
    found = pytest.importorskip("arviz").summary(readable(tree["0.25"]), round_to=12)
    assert float(found.loc["gamma", "mean"]) == pytest.approx(poll_fits[0.25].draws["gamma"].mean())


def test_a_large_likelihood_is_left_out_unless_asked_for(poll_fit, monkeypatch):
    monkeypatch.setattr("jaxqror.results.output.arviz._UNASKED_BYTES", 1000)
    with pytest.warns(jq.JaxqrorWarning, match="left out"):
        assert "log_likelihood" not in poll_fit.to_datatree()
    assert "log_likelihood" in poll_fit.to_datatree(log_likelihood=True)
    monkeypatch.setattr("jaxqror.runtime.limits.MAX_DESIGN_BYTES", 1000)
    with pytest.raises(jq.InputError, match="fewer draws"):
        poll_fit.to_datatree(log_likelihood=True)
