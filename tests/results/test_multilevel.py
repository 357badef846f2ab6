"""Results of multilevel fits, against sums that are written out from the draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxqror as jq
from jaxqror.commands.main import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")]
FORMULA = "y ~ x + (1 + x | id) + (1 | item)"
OPTIONS = {"error": "normal", "draws": 150, "chains": 2, "warmup": 200}
GRID = np.array([-np.inf, 0, 3, np.inf])


def simulated(seed=0, slope_sd=1.0):
    random = np.random.default_rng(seed)
    person, item = np.divmod(np.arange(480), 12)
    x = random.normal(size=480).round(1)
    own = random.normal(0, [1.2, slope_sd], (40, 2))[person]
    z = 1.5 + own[:, 0] + (1 + own[:, 1]) * x + random.normal(0, 0.7, 12)[item] + random.normal(size=480)
    return pd.DataFrame({"y": np.digitize(z, [0, 3]), "z": z, "x": x, "id": person, "item": item})


DATA = simulated()


@pytest.fixture(scope="module")
def fit():
    return jq.fit(FORMULA, DATA, **OPTIONS)


def moments(fit, x, person=None, item=None):
    """The mean and sd of z at each draw. With a normal error, a new group only adds to the variance."""
    draws = {name: np.concatenate(values) for name, values in fit.draws.items()}
    effects = np.concatenate(fit.to_datatree(log_likelihood=False)["group_effects"]["effects"].to_numpy())
    intercept, slope, of_item = draws["group_sd"].T
    mean = draws["beta"] @ [1, x]
    variance = draws["sigma"] ** 2
    if person is None:
        variance = (
            variance + intercept**2 + 2 * draws["group_cor"][:, 0] * intercept * slope * x + (slope * x) ** 2
        )
    else:
        mean = mean + effects[:, person] + x * effects[:, 40 + person]
    if item is None:
        variance = variance + of_item**2
    else:
        mean = mean + effects[:, 80 + item]
    return mean, np.sqrt(variance)


def chances(fit, *row):
    mean, sd = moments(fit, *row)
    return np.diff(stats.norm.cdf(GRID, mean[:, None], sd[:, None]))


ROWS = [(0.5, 3, 7), (-1.0, 3, None), (1.5, None, 7), (2.0, None, None)]
NEW = pd.DataFrame(ROWS, columns=["x", "id", "item"])


def test_predictions_use_known_groups_and_average_over_new_ones(fit):
    assert_allclose(fit.predict(NEW), [chances(fit, *row).mean(axis=0) for row in ROWS], atol=1e-5)
    assert_allclose(
        fit.predict(NEW.head(1), group={"id": False}).iloc[0], chances(fit, 0.5, None, 7).mean(0), atol=1e-5
    )


def test_predictive_draws_have_those_probabilities(fit):
    drawn = fit.predict_draws(NEW, draws=3000).astype(int).to_numpy()
    shares = np.stack([(drawn == level).mean(axis=1) for level in range(3)], axis=1)
    assert np.abs(shares - fit.predict(NEW)).max(axis=None) < 4.5 * np.sqrt(0.25 / 3000)


def test_an_effect_moves_the_slopes_of_the_groups_too(fit):
    values, counts = np.unique(DATA["x"], return_counts=True)

    def average(step):
        return np.average([chances(fit, x + step) for x in values], axis=0, weights=counts)

    slopes = (average(1e-4) - average(-1e-4)) / 2e-4
    assert_allclose(
        fit.effects("x", exact=True)[["mean", "sd"]].T, [slopes.mean(0), slopes.std(0, ddof=1)], atol=1e-4
    )
    assert_allclose(
        fit.effects("x", change=1, exact=True)["mean"], (average(1) - average(0)).mean(0), atol=1e-5
    )
    parts = [fit.quantile_effects("x", part=part, exact=True)["mean"] for part in ("total", "shift", "shape")]
    assert_allclose(parts[0], parts[1] + parts[2], atol=1e-9)


def test_quantiles_of_a_continuous_outcome():
    fit = jq.fit("z" + FORMULA[1:], DATA, outcome="continuous", **OPTIONS | {"draws": 128})
    expected = [np.mean(mean + stats.norm.ppf(0.9) * sd) for mean, sd in (moments(fit, *row) for row in ROWS)]
    assert_allclose(fit.predict_quantile(NEW, quantile=0.9), expected, atol=1e-5)
    assert abs(fit.share_below([0.5])["share"].item() - 0.5) < 4.5 * np.sqrt(0.25 / 480)
    assert fit.check().loc["x", "verdict"] == "no departure"


def test_group_effects_and_variance_shares(fit):
    table = fit.group_effects()
    assert table.index[40] == ("id", "x", 0) and table.loc[("item", "Intercept", 3), "nobs"] == 40
    own_slopes = DATA.groupby("id")[["x", "z"]].apply(lambda rows: np.polyfit(rows.x, rows.z, 1)[0])
    # The correlation is about 0.85, with a standard error of 0.05.
    assert np.corrcoef(table.loc["id", "x"]["mean"], own_slopes)[0, 1] > 0.6
    draws = fit.draws
    sds = np.concatenate(draws["group_sd"])
    covariance = draws["group_cor"].ravel() * sds[:, 0] * sds[:, 1]
    of_id = sds[:, 0] ** 2 + 2 * covariance * DATA.x.mean() + sds[:, 1] ** 2 * np.mean(DATA.x**2)
    variances = np.array([of_id, sds[:, 2] ** 2, draws["sigma"].ravel() ** 2])
    assert_allclose(fit.variance_shares()["mean"], np.mean(variances / variances.sum(axis=0), axis=1))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_cross_validation_leaves_out_one_observation_for_every_fit(fit):
    arviz = pytest.importorskip("arviz")
    criteria = fit.criteria()
    assert criteria.name == "leaving out one observation of a known group" and "aic" not in criteria
    tree = fit.to_datatree()
    row = DATA.iloc[17]
    expected = np.log(chances(fit, row.x, int(row.id), int(row["item"]))[:, int(row.y)])
    assert_allclose(tree["log_likelihood"]["y"][..., 17].to_numpy().ravel(), expected)
    is_old = arviz.__version__.startswith("0.")
    theirs = arviz.loo(arviz.from_datatree(tree)).elpd_loo if is_old else arviz.loo(tree).elpd
    assert criteria["elpd_loo"] == pytest.approx(theirs, abs=1)
    others = {terms: jq.fit(f"y ~ x{terms}", DATA, **OPTIONS) for terms in ("", " + (1 | id)")}
    table = jq.compare({"slopes": fit, **others})
    assert list(table.index) == ["slopes", " + (1 | id)", ""] and table.columns.name == criteria.name
    assert "Observations" in jq.table({"slopes": fit, **others}, criteria=True, format="text")


def test_a_saved_fit_gives_the_same_results(tmp_path, capsys):
    fit = jq.fit(FORMULA, DATA, **OPTIONS | {"draws": 1100, "thin": 2})
    fit.save(tmp_path / "fit")
    loaded = jq.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit) and "cor(Intercept, x | id)" in repr(fit)
    assert_array_equal(loaded.predict(NEW), fit.predict(NEW))
    # Fewer draws hold the effects. Each must be that of its own draw, or the likelihood would fall.
    tree = loaded.to_datatree()
    kept = tree["group_effects"]["effects"]
    intercepts = tree["posterior"]["beta"].sel(draw=kept.draw)[..., 0].to_numpy().ravel()
    means = (kept[..., :40].mean("entry") + kept[..., 80:].mean("entry")).to_numpy().ravel()
    assert kept.shape == (2, 1024, 92) and np.corrcoef(intercepts, means)[0, 1] < -0.8
    assert main(["group-effects", str(tmp_path / "fit"), "--plot", str(tmp_path / "groups.png")]) == 0
    assert "item" in capsys.readouterr().out


def test_the_report(fit, tmp_path):
    jq.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "Each id and each item has effects" in page and "sd(x | id)" in page


def test_check_names_a_missing_slope(fit):
    with pytest.warns(jq.JaxqrorWarning, match=r"Write \(1 \+ x \| id\) in the formula"):
        table = jq.fit("y ~ x + (1 | id)", DATA, **OPTIONS).check()
    assert table.loc["x", "slope_term"] == "(1 + x | id)"
    parallel = jq.fit("y ~ x + (1 | id)", simulated(slope_sd=0), **OPTIONS).check()
    for right in parallel, fit.check():
        assert right.loc["x", "slope_p"] > 1e-3


def test_clusters_of_whole_groups_give_the_errors_of_the_integrated_likelihood():
    # A slope of a variable that is all but zero leaves the model with one intercept.
    data = DATA.assign(tiny=1e-4 * DATA.x, pair=DATA.id // 2)
    options = OPTIONS | {"draws": 1500, "prior": "paper", "cluster": "pair"}
    sampled = jq.fit("y ~ x + (1 + tiny || id)", data, **options)
    integrated = jq.fit("y ~ x + (1 | id)", data, **options)
    expected = integrated.summary()["se"]
    # Each se has a Monte Carlo error of about 3%.
    assert_allclose(sampled.summary()["se"][expected.index], expected, rtol=0.2)
    assert_allclose(sampled.jackknife()["se"][expected.index], integrated.jackknife()["se"], rtol=0.4)


def test_crossed_groups_have_no_jackknife_and_other_methods_refuse_by_name(fit):
    with pytest.raises(jq.InputError, match="groups are crossed"):
        fit.jackknife()
    for method in "gibbs", "imh":
        with pytest.raises(jq.InputError, match=f"'{method}' cannot fit.*random slopes or several groupings"):
            jq.fit(FORMULA, DATA, method=method)
    with pytest.raises(jq.InputError, match="optimize cannot fit"):
        jq.optimize(FORMULA, DATA)


def test_both_routes_agree_with_a_scale_equation_and_thresholds():
    data = DATA.assign(y=np.digitize(DATA.z, [0, 1.5, 3]), odd=DATA["item"] % 2)
    result = jq.crosscheck(
        "y ~ x + (1 + x | id)", data, error="logistic", scale="x", thresholds="odd", draws=1000
    )
    assert (result.verdict, list(result.fits[0.5])) == ("agree", ["nuts", "nuts-noncentred"])
    assert result.fits[0.5]["nuts"].effects("odd").shape == (4, 4)
