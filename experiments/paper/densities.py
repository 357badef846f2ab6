"""Figure 1: the GAL density beside the AL, at the three quartiles."""

import jax
import numpy as np

import jaxqror as jq
from experiments.paper import output, printed

# Our choice: the paper's text does not give the values behind its curves.
_GAMMAS = {0.25: (-0.2, 1.0, 2.0), 0.5: (-0.6, 0.3, 0.6), 0.75: (-2.0, -1.0, 0.2)}


def report(out: output.Output) -> None:
    figure, grid = output.panels(1, 3, 11, 3.4)
    y = np.linspace(-20, 20, 801)
    with jax.enable_x64(True):
        for axes, quantile in zip(grid.flat, printed.QUANTILES, strict=True):
            axes.plot(y, jq.gal.pdf(y, quantile, 0.0), "k", label="AL")
            for gamma, style in zip(_GAMMAS[quantile], ("--", "-.", ":"), strict=True):
                axes.plot(y, jq.gal.pdf(y, quantile, gamma), style, label=rf"$\gamma$ = {gamma:g}")
            axes.axvline(0, color="0.8", linewidth=0.8, zorder=0)
            axes.set(title=f"Quantile {quantile}", xlabel="y", ylim=(0, 0.26))
            axes.legend(frameon=False, loc="upper right" if quantile < 0.6 else "upper left")
    grid[0, 0].set_ylabel("Density")
    out.figure("figure1", "Figure 1. AL and GAL densities, with location 0 and scale 1", figure)
