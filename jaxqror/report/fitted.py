"""Figures of what a fit implies: covariate effects, the error's density, and the categories' shares."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model.laws.law import Law
from jaxqror.report import canvas
from jaxqror.report.canvas import BAND, INK, LITERAL, RULE
from jaxqror.report.sources import each_fit
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits
from jaxqror.results.tiles import Tiles
from jaxqror.runtime import chunks, compilation

_MOST_PANELS, _DRAWS = 24, 512


def _dots(axes: Axes, at: int, of: int, values: np.ndarray) -> Line2D:
    """Series `at` of several, as a point and an interval (columns of `values`) for each category."""
    places = np.arange(len(values)) + (at - (of - 1) / 2) * min(0.2, 0.7 / of)
    style = canvas.series(at, linestyle="")
    axes.vlines(places, values[:, 1], values[:, 2], color=style["color"], lw=1.3)
    return axes.plot(places, values[:, 0], **style, ms=4.5, mec="black", mew=0.4)[0]


def effects(
    fits: Fit | Fits,
    variable: str | Sequence[str] | None = None,
    *,
    change: float | None = None,
    values: Sequence[object] | None = None,
    data: object = None,
    between: tuple[object, object] | None = None,
    weights: object = None,
    level: float = 0.95,
) -> Figure:
    """The average change in each category's probability: a panel a contrast, and a series a quantile.

    Parameters
    ----------
    fits : Fit or Fits
    variable, change, values, data, between, weights, level
        As in `Fit.effects`. The first 24 contrasts are drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    every = each_fit(fits)
    found = Fits(every).effects(
        variable, change=change, values=values, data=data, between=between, weights=weights, level=level
    )
    return draw_effects(every, found, level)


def draw_effects(fits: list[Fit], table: pd.DataFrame, level: float) -> Figure:
    """The figure of a table from `Fits.effects`."""
    levels = fits[0].levels
    contrasts = [key[1:3] for key in table.index[: len(table) // len(fits) : len(levels)]]
    if not contrasts:
        raise InputError("The model has no covariate, so it has no effects to draw.")
    title = f"Average effects, with {100 * level:g}% intervals"
    title += f", at quantile {fits[0].quantile:g}" * (len(fits) == 1)
    if len(contrasts) > _MOST_PANELS:
        title += f": the first {_MOST_PANELS} of {len(contrasts)} contrasts"
    values = table[["mean", "lower", "upper"]].to_numpy().reshape(len(fits), len(contrasts), len(levels), 3)
    contrasts = contrasts[:_MOST_PANELS]
    width = min(max(3.6, 0.12 * len(levels) * (len(fits) + 1)), 11)
    across = 3 if len(contrasts) > 8 and width < 4 else 2 if width < 6 else 1
    figure, strip = canvas.panels(len(contrasts), across, width, 2.5 if len(contrasts) > 1 else 3)
    for place, (axes, (name, contrast)) in enumerate(zip(strip, contrasts, strict=True)):
        axes.axhline(0, color=RULE, lw=0.8, ls="--")
        handles = [_dots(axes, at, len(fits), values[at, place]) for at in range(len(fits))]
        parts = (canvas.wrapped(text, int(11 * width), 3) for text in (name, contrast))
        axes.set_title(
            ("\n" if len(f"{name}{contrast}") > 11 * width else ": ").join(parts), fontsize=9, **LITERAL
        )
        canvas.category_axis(axes, levels, fits[0].record.data.outcome, width - 0.7)
    figure.supylabel("Change in probability", fontsize=9)
    if len(fits) > 1:
        canvas.legend(figure, handles, [f"Quantile {fit.quantile:g}" for fit in fits])
    canvas.heading(figure, title)
    return figure


def _densities(x: Float[Array, "n 1"], law: Law, sigma: Float[Array, "1 draws"]) -> Float[Array, "n draws"]:
    return jnp.exp(law.log_density(x / sigma)) / sigma


def error_density(fit: Fit | Fits, *, level: float = 0.95) -> Figure:
    """The fitted density of the latent error, and for the GAL the AL of equal quantile and variance.

    Parameters
    ----------
    fit : Fit or Fits
    level : float
        The probability of the pointwise band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits, tail = each_fit(fit), (1 - checks.fraction("level", level, 0.95)) / 2
    figure, strip = canvas.panels(len(fits), 3, 2.7, 2.4 if len(fits) > 1 else 3)
    for axes, one in zip(strip, fits, strict=True):
        spec, draws = one.model.spec, one.record.posterior.flat(_DRAWS)
        sd = np.sqrt(np.mean((draws["sigma"] * spec.law_at(draws["gamma"]).sd()) ** 2))
        x = sd * np.linspace(-6, 6, 801)
        # The law at gamma = 0, with the same variance, rides along as one more draw.
        sigma, gamma = np.r_[draws["sigma"], sd / spec.law_at(np.zeros(())).sd()], np.r_[draws["gamma"], 0]
        arguments = x[:, None], spec.law_at(gamma[None]), sigma[None]
        curves = np.asarray(compilation.local(_densities, *arguments)(*arguments))
        density, laplace = curves[:, :-1], curves[:, -1]
        mean = density.mean(axis=1)
        axes.fill_between(x, *np.quantile(density, [tail, 1 - tail], axis=1), color=BAND, lw=0)
        handles: list[Patch | Line2D] = [*axes.plot(x, mean, color=INK), Patch(color=BAND)]
        if spec.law.has_shape:
            handles += axes.plot(x, laplace, color="black", ls="--", lw=1)
        axes.axvline(0, color=RULE, lw=0.6)
        seen = x[np.maximum(mean, laplace) > 0.01 * mean.max()]
        axes.set(xlim=(seen[0], seen[-1]), ylim=(0, None))
        axes.set_title(f"Quantile {one.quantile:g}", fontsize=9)
        axes.set_xlabel("Error, on the latent scale", fontsize=9)
    figure.supylabel("Density", fontsize=9)
    labels = [f"Fitted {spec.law.label}", f"{100 * level:g}% band", "AL of equal variance"]
    canvas.legend(figure, handles, labels[: len(handles)])
    canvas.heading(figure, "The density of the error")
    return figure


def replicated_shares(fit: Fit) -> np.ndarray:
    """The categories' shares in surveys simulated from the posterior, at the fit's rows: (draw, level)."""
    rows, random = fit.model.rows, np.random.default_rng(0)
    tiles = Tiles(fit.model.spec, fit.record.posterior.flat(_DRAWS))
    counts = np.zeros((tiles.size, len(fit.levels)))
    for part in map(rows.take, chunks.slices(len(rows), counts.size)):
        chances = tiles.probabilities(part, lambda draws: draws, tiles.size)
        chances /= chances.sum(axis=-1, keepdims=True)
        counts += random.multinomial(part.frequencies()[:, None], chances).sum(axis=0)
    return counts / rows.weights.sum()


def shares(fit: Fit | Fits, *, level: float = 0.95) -> Figure:
    """Each category's observed share, against its share in surveys simulated from the fit.

    Parameters
    ----------
    fit : Fit or Fits
    level : float
        The probability of the posterior predictive intervals.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits, tail = each_fit(fit), (1 - checks.fraction("level", level, 0.95)) / 2
    data = fits[0].record.data
    observed = np.bincount(data.y, data.weights, len(data.levels)) / data.weights.sum()
    width = min(max(7.0, 0.12 * len(observed) * (len(fits) + 1)), 14)
    figure, (axes,) = canvas.panels(1, 1, width, 3.2)
    axes.bar(range(len(observed)), observed, 0.85, color="#e4e4e4", ec=RULE, lw=0.6)
    handles: list[Patch | Line2D] = [Patch(fc="#e4e4e4", ec=RULE, lw=0.6)]
    for at, one in enumerate(fits):
        simulated = replicated_shares(one)
        values = np.c_[simulated.mean(axis=0), np.quantile(simulated, [tail, 1 - tail], axis=0).T]
        handles.append(_dots(axes, at, len(fits), values))
    canvas.category_axis(axes, data.levels, data.outcome, width - 0.8)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_ylabel("Share of observations", fontsize=9)
    canvas.legend(figure, handles, ["Observed", *(f"Predicted at {one.quantile:g}" for one in fits)])
    canvas.heading(figure, f"Observed and predicted shares, with {100 * level:g}% predictive intervals")
    return figure
