"""Where an interval is apt to be too narrow, it covers or a warning says so."""

import pytest
from scipy import stats

from experiments import narrow_intervals

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", narrow_intervals.CASES)
def test_an_interval_covers_or_is_warned_of(name):
    # A case that always warns needs few samples to show it.
    found = narrow_intervals.outcomes(narrow_intervals.CASES[name], 4)
    if not found["warns"].all():
        found = narrow_intervals.outcomes(narrow_intervals.CASES[name], 80)
    # With 90% coverage there would be more silent misses than this once in 300 runs.
    assert (~found["either"]).sum() <= stats.binom.ppf(1 - 1 / 300, len(found), 0.1)
