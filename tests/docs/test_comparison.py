"""The comparison of outputs allows Monte Carlo error, and nothing more."""

import pytest

from docs.tools.comparison import differences

PASTED = """\
Rows       944 used; 0 dropped
Sampler    imh; seed 0; 88% accepted
----------------------------------------------------
             mean      sd    lower   upper  ess_bulk
----------------------------------------------------
selfLR      2.188   0.181    1.858   2.566      7384
age        0.0005  0.0069  -0.0131  0.0136      7527
----------------------------------------------------
elpd_loo -1497.07
P(agree) 0.58
"""


@pytest.mark.parametrize(
    ("pasted", "real"),
    [
        ("2.188", "2.197"),
        ("0.0005", "-0.0001"),
        ("2.566", "2.541"),
        ("7384", "6809"),
        ("seed 0; 88%", "seed 1; 86%"),
        ("-1497.07", "-1497.21"),
        ("0.58", "0.59"),
        ("; 0 dropped", ";\n      0 dropped"),
    ],
)
def test_monte_carlo_error_and_layout_pass(pasted, real):
    assert pasted in PASTED
    assert differences(PASTED, PASTED.replace(pasted, real)) == []


@pytest.mark.parametrize(
    ("pasted", "real"),
    [
        ("2.188", "2.228"),
        ("2.188", "-2.188"),
        ("0.0005", "0.0025"),
        ("0.181", "0.231"),
        ("2.566", "2.666"),
        ("7384", "738"),
        ("944", "943"),
        ("-1497.07", "-1498.07"),
        ("0.58", "0.63"),
        ("imh", "nuts"),
        ("2.188", "nan"),
        ("P(agree) 0.58\n", ""),
        ("0.58\n", "0.58\nWarning\n"),
    ],
)
def test_a_wrong_number_or_word_fails(pasted, real):
    assert pasted in PASTED
    assert len(differences(PASTED, PASTED.replace(pasted, real))) == 1
