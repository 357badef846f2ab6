import pytest
from numpy.testing import assert_allclose

import jaxqror as jq

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")


def test_differences_are_from_the_best_with_paired_errors(poll_fits):
    table, each = jq.compare(poll_fits), poll_fits.criteria()
    assert table.index.name == "quantile"
    assert list(table.index) == list(each["elpd_loo"].sort_values(ascending=False).index)
    best = table.index[0]
    for quantile, row in table.iterrows():
        gaps = poll_fits[quantile].loo()["elpd"] - poll_fits[best].loo()["elpd"]
        assert_allclose(row[["elpd_diff", "elpd_diff_se"]], [gaps.sum(), gaps.std(ddof=1) * len(gaps) ** 0.5])
        evidence = each["log_marginal_likelihood"]
        assert row["log_bayes_factor"] == evidence[quantile] - evidence[best]
    assert (table["log_bayes_factor_mcse"] > 0).tolist() == [False, True, True]


def test_a_formula_and_a_matrix_of_the_same_rows_can_be_compared(poll_fits, poll_fit, fit_quietly):
    arrays = fit_quietly(poll_fit.model.X, poll_fit.model.y, function=jq.fit_arrays, error="al")
    table = jq.compare({"GAL": poll_fits, "AL": arrays})
    assert set(table.index) == {"GAL at 0.25", "GAL at 0.5", "GAL at 0.75", "AL"}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda poll: poll.iloc[1:], {}, "different rows: 200 and 199"),
        (lambda poll: poll.iloc[::-1], {}, "different order"),
        (lambda poll: poll.assign(answer=poll["answer"].array[::-1]), {}, "values of"),
        (lambda poll: poll, {"levels": ["always", "often", "rarely", "never"]}, "different outcomes"),
        (lambda poll: poll, {"weights": "count"}, "different weights"),
    ],
)
def test_fits_to_other_observations_are_refused(poll_fit, poll, fit_quietly, change, options, message):
    other = fit_quietly(poll_fit.formula, change(poll), error="al", draws=10, **options)
    with pytest.raises(jq.InputError, match=message):
        jq.compare({"one": poll_fit, "other": other})


def test_only_named_fits_are_taken(poll_fit):
    for bad in ([poll_fit], {}, poll_fit, {"a": 3}):
        with pytest.raises(jq.InputError, match="Give"):
            jq.compare(bad)
