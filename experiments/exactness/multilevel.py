"""Small multilevel models for calibration. As in `truth`, the data are simulated without the package."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments.exactness.truth import Params, World, small_world
from jaxqror.data.prepare import from_formula
from jaxqror.results import fitting


@dataclass(frozen=True, eq=False)
class _Multilevel(World):
    """Two effects. Here `Params.intercepts` holds the sum of the effects in each row."""

    terms: ClassVar[str]

    @cached_property
    def frame(self) -> pd.DataFrame:
        places = np.arange(len(self.X))
        person = (8 * (places / len(places)) ** 1.5).astype(int)
        columns = {"x1": self.X[:, 1], "x2": self.X[:, 2], "id": person, "item": places % 5}
        return pd.DataFrame({**columns, "y": places % self.n_levels})

    def model(self, y: np.ndarray) -> jq.Model:
        """A formula needs every category. A stated prior does not depend on y, so y is put in afterwards."""
        data = from_formula(f"y ~ x1 + x2 + {self.terms}", self.frame)
        options = {"error": self.error, "prior": self.prior, "cutpoint": self.cutpoint}
        (model,) = fitting.models(data, self.quantile, options)
        return jq.Model(replace(model.rows, y=y), model.spec)

    def draw_params(self, random: np.random.Generator, count: int) -> Params:
        sds = self.prior.group_sd_scale * np.abs(random.standard_normal((count, 2)))
        return self.with_effects(random, super().draw_params(random, count)._replace(group_sd=sds))

    def with_effects(self, random: np.random.Generator, params: Params) -> Params:
        raise NotImplementedError

    def location(self, params: Params) -> np.ndarray:
        return params.beta @ self.X.T + (0 if params.intercepts is None else params.intercepts)

    def log_likelihood(self, params: Params, y: np.ndarray) -> np.ndarray:
        """With the effects at zero. Any function of the parameters and the data has uniform ranks."""
        return super().log_likelihood(params._replace(intercepts=None), y)

    def free(self, params: Params) -> dict[str, np.ndarray]:
        named = {f"group_sd[{at + 1}]": values for at, values in enumerate(params.group_sd.T)}
        named |= {} if params.group_cor is None else {"group_cor": params.group_cor[:, 0]}
        return super().free(params) | named


class _Slope(_Multilevel):
    terms = "(1 + x1 | id)"

    def with_effects(self, random: np.random.Generator, params: Params) -> Params:
        count = len(params.sigma)
        shape = self.prior.group_cor_shape
        correlation = 2 * random.beta(shape, shape, (count, 1)) - 1  # LKJ, in two dimensions
        first, second = random.standard_normal((2, count, 8))[..., self.frame.id]
        intercept = params.group_sd[:, :1] * first
        slope = params.group_sd[:, 1:] * (correlation * first + np.sqrt(1 - correlation**2) * second)
        return params._replace(group_cor=correlation, intercepts=intercept + slope * self.X[:, 1])


class _Crossed(_Multilevel):
    terms = "(1 | id) + (1 | item)"

    def with_effects(self, random: np.random.Generator, params: Params) -> Params:
        count = len(params.sigma)
        of_person = params.group_sd[:, :1] * random.standard_normal((count, 8))[:, self.frame.id]
        of_item = params.group_sd[:, 1:] * random.standard_normal((count, 5))[:, self.frame["item"]]
        return params._replace(intercepts=of_person + of_item)


KINDS = {"slope": _Slope, "crossed": _Crossed}


def world(rows: int, quantile: float, kind: str) -> World:
    plain = small_world(rows, quantile)
    return KINDS[kind](plain.X, plain.n_levels, quantile, plain.prior)
