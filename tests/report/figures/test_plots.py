import io
import itertools
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import jaxqror as jq
from jaxqror.report.figures import canvas
from jaxqror.results.assessment.predictive_checks import replicated_shares


def texts(figure):
    return {" ".join(text.get_text().split()) for text in figure.findobj(Text)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name, shown",
    [
        ("traces", "a_b & 50%"),
        ("coefficients", "=1+1"),
        ("effects", "$5 to $\\bad{10$"),
        ("error_density", "AL of equal variance"),
        ("shares", "<script>"),
    ],
)
def test_a_figure_draws_any_name_and_leaves_matplotlib_alone(hostile, name, shown, monkeypatch):
    before = dict.copy(matplotlib.rcParams)
    # As in a program that does not use pyplot.
    monkeypatch.delitem(sys.modules, "matplotlib.pyplot", raising=False)
    figure = getattr(jq.plots, name)(hostile)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert shown in texts(figure) and figure.get_suptitle()
    assert dict.copy(matplotlib.rcParams) == before and figure.canvas.manager is None


def test_traces_are_the_chains_and_densities_have_mass_one(fits):
    trace, _, density = jq.plots.traces(fits, parameters="sigma").axes
    np.testing.assert_array_equal([line.get_ydata() for line in trace.lines], fits[0.25].draws["sigma"])
    for line, quantile in zip(density.lines, (0.25, 0.75), strict=True):
        x, y = line.get_data()
        assert np.trapezoid(y, x) == pytest.approx(1, abs=0.02)
        assert np.trapezoid(x * y, x) == pytest.approx(fits[quantile].draws["sigma"].mean(), rel=0.03)


def test_coefficients_run_from_the_lowest_quantile_inside_their_band(fits):
    figure = jq.plots.coefficients(fits, level=0.5)
    slopes = np.array([fits[quantile].draws["beta"][..., 1].ravel() for quantile in (0.25, 0.75)])
    axes = figure.axes[1]
    assert axes.get_title() == "x1"
    np.testing.assert_allclose(axes.lines[0].get_data(), [[0.25, 0.75], slopes.mean(axis=1)])
    corners = np.unique(axes.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(corners, np.unique(np.quantile(slopes, [0.25, 0.75], axis=1)))
    figure.savefig(saved := io.BytesIO(), format="pdf")
    assert saved.getvalue().startswith(b"%PDF")


def test_effects_have_a_panel_a_contrast_and_a_series_a_quantile(fits):
    axes = jq.plots.effects(fits, change=0.1).axes[1]
    assert axes.get_title() == "x2: up by 0.1"
    for line, quantile in zip(axes.lines[1:], (0.25, 0.75), strict=True):
        np.testing.assert_allclose(line.get_ydata(), fits[quantile].effects("x2", change=0.1)["mean"])


def test_both_error_densities_have_the_quantile_at_zero_and_one_variance(fits):
    for axes, quantile in zip(jq.plots.error_density(fits).axes, (0.25, 0.75), strict=True):
        variances = []
        for x, y in (line.get_data() for line in axes.lines[:2]):
            assert np.trapezoid(y[x < 1e-9], x[x < 1e-9]) == pytest.approx(quantile, abs=0.005)
            variances.append(np.trapezoid(x * x * y, x) - np.trapezoid(x * y, x) ** 2)
        assert variances[0] == pytest.approx(variances[1], rel=0.1)


def test_shares_are_those_of_the_predictive_draws(fits):
    fit = fits[0.25]
    (axes,) = jq.plots.shares(fit).axes
    np.testing.assert_allclose([bar.get_height() for bar in axes.patches], np.array([42, 81, 99, 78]) / 300)
    ours, drawn = replicated_shares(fit.record), fit.predict_draws(draws=512).to_numpy(int)
    theirs = np.stack([(drawn == level).mean(axis=0) for level in fit.levels], axis=1)
    error = theirs.std(axis=0) * np.sqrt(2 / 512)
    assert (np.abs(axes.lines[0].get_ydata() - theirs.mean(axis=0)) < 4.5 * error).all()
    assert (np.abs(ours.std(axis=0) - theirs.std(axis=0)) < 4.5 * error / np.sqrt(2)).all()


def test_shares_count_the_weights():
    data = jq.datasets.load("study1")
    fit = jq.fit("y ~ x1 + x2", data, weights=np.where(data.y == 1, 4, 1), draws=400)
    (axes,) = jq.plots.shares(fit).axes
    assert axes.patches[0].get_height() == pytest.approx(168 / 426)
    assert axes.lines[0].get_ydata()[0] == pytest.approx(168 / 426, abs=0.03)


def test_series_differ_without_their_colours():
    styles = [canvas.series(at) for at in range(9)]
    assert len({style["marker"] for style in styles}) == 9
    greys = [np.dot(matplotlib.colors.to_rgb(style["color"]), [0.3, 0.59, 0.11]) for style in styles]
    assert all(abs(one - other) > 0.15 for one, other in itertools.pairwise(greys))


def test_a_long_name_wraps_and_keeps_both_ends():
    lines = canvas.wrapped("Which " + "very " * 40 + "long question?[T.Yes]", 20).splitlines()
    assert len(lines) == 4 and max(map(len, lines)) <= 20
    assert lines[0].startswith("Which") and lines[-1].endswith("[T.Yes]")


def test_too_many_parameters_are_cut_and_the_title_says_so(fits, monkeypatch):
    monkeypatch.setattr("jaxqror.report.figures.parameters._MOST_TRACES", 2)
    figure = jq.plots.traces(fits[0.25])
    assert "2 of 6 parameters" in " ".join(figure.get_suptitle().split())
    slowest = set(fits[0.25].summary().nsmallest(2, "ess_bulk").index)
    assert {axes.get_ylabel() for axes in figure.axes[::2]} == slowest


def test_mistakes(fits):
    with pytest.raises(jq.InputError, match="Did you mean 'sigma'"):
        jq.plots.traces(fits, parameters=["sigm"])
    with pytest.raises(jq.InputError, match="not DataFrame"):
        jq.plots.shares(fits.summary())
