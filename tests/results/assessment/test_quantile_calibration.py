import numpy as np
import pandas as pd
import pytest

import jaxqror as jq

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")]
NORMAL = np.random.default_rng(0).normal(size=2000)
INCOME = np.exp(10 + 1.5 * NORMAL)


def warnings_of(values, **options):
    fit = jq.fit("z ~ 1", pd.DataFrame({"z": values}), outcome="continuous", draws=300, **options)
    return " ".join(fit.warnings)


@pytest.mark.parametrize("values", [INCOME, np.r_[1e6, NORMAL[1:]]], ids=["skewed", "outlier"])
def test_a_fitted_median_that_is_not_the_median_is_warned_of(values):
    found = warnings_of(values)
    assert "below the fitted quantile, where 50% should" in found and "error='al'" in found


def test_each_mend_ends_the_warning():
    assert "below the fitted" not in warnings_of(INCOME, error="al") + warnings_of(np.log(INCOME))
