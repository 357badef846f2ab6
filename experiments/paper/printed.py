"""The numbers printed in Rahman and Karnawat (2019), for comparison. Nothing here is our result.

Each row of numbers runs over the quantiles 0.25, 0.5 and 0.75.
"""

import numpy as np
import pandas as pd

QUANTILES = (0.25, 0.5, 0.75)
MODELS = {"gal": "FBQROR", "al": "BQROR"}
COUNTS = {"study1": (42, 81, 99, 78), "study2": (74, 110, 65, 51)}
SKEWNESS = {"study1": (0.01, 0.20, 0.04), "study2": (1.64, 1.31, 0.16)}

# Tables 1 and 3: mean, sd and inefficiency factor. Table 6: mean and sd.
_ESTIMATES = {
    ("study1", "gal"): """
        Intercept   1.07 0.32 2.94    2.17 0.31 2.66    3.23 0.35 4.91
        x1         -3.22 0.50 4.02   -3.14 0.48 3.67   -3.13 0.47 4.72
        x2          3.93 0.53 4.08    3.86 0.51 3.82    3.90 0.50 5.28
        sigma       0.64 0.10 3.38    0.75 0.09 4.30    0.60 0.09 4.10
        gamma       1.14 0.27 2.55   -0.06 0.17 3.76   -1.18 0.24 2.93
        delta[1]    0.73 0.14 4.75    0.71 0.15 4.84    0.67 0.14 5.87""",
    ("study1", "al"): """
        Intercept   1.15 0.30 2.46    2.12 0.29 2.56    2.86 0.26 4.43
        x1         -3.23 0.46 3.21   -2.96 0.43 3.32   -2.38 0.46 5.79
        x2          3.82 0.44 3.11    3.64 0.47 3.71    3.01 0.49 6.46
        sigma       0.65 0.07 3.55    0.71 0.07 3.84    0.45 0.05 5.92
        delta[1]    0.85 0.13 3.84    0.60 0.14 4.51    0.35 0.15 6.55""",
    ("study2", "gal"): """
        Intercept   1.60 0.36 2.87    2.83 0.37 3.21    4.50 0.44 4.00
        x1         -6.50 0.57 3.37   -6.39 0.61 3.98   -6.15 0.64 3.47
        x2          3.69 0.52 3.01    3.59 0.54 3.36    3.44 0.58 3.24
        sigma       0.74 0.11 8.08    0.74 0.12 2.25    0.79 0.10 2.66
        gamma       0.09 0.15 4.75   -0.49 0.09 4.37   -1.33 0.17 2.47
        delta[1]    0.91 0.14 2.20    0.86 0.14 2.89    0.73 0.13 3.21""",
    ("study2", "al"): """
        Intercept   1.10 0.23 2.72    1.91 0.24 2.44    2.68 0.24 2.78
        x1         -4.40 0.40 3.71   -3.88 0.38 2.84   -3.26 0.41 3.20
        x2          2.49 0.33 3.01    2.11 0.35 2.75    1.80 0.34 2.83
        sigma       0.47 0.04 3.07    0.63 0.06 2.93    0.49 0.04 2.94
        delta[1]    0.51 0.15 3.23    0.25 0.14 3.02   -0.04 0.14 3.45""",
    ("homeownership", "gal"): """
        Intercept         -3.11 0.93   -1.72 1.02    0.18 0.90
        log_age            0.52 0.17    0.60 0.17    0.55 0.16
        log_income         0.18 0.08    0.16 0.09    0.15 0.08
        household_size     0.01 0.04    0.01 0.04    0.01 0.04
        female             0.64 0.14    0.62 0.14    0.54 0.13
        post_bachelors    -0.83 0.22   -0.86 0.22   -0.81 0.20
        bachelors         -0.72 0.20   -0.74 0.19   -0.69 0.18
        below_bachelors   -0.37 0.17   -0.36 0.17   -0.33 0.16
        full_time         -0.04 0.16   -0.02 0.16   -0.02 0.14
        part_time         -0.07 0.21   -0.05 0.21   -0.09 0.19
        white              0.04 0.21    0.01 0.21    0.01 0.18
        african_american   0.05 0.26    0.03 0.27    0.05 0.24
        northeast          0.37 0.24    0.34 0.24    0.27 0.22
        west               0.44 0.22    0.46 0.22    0.34 0.19
        south              0.34 0.19    0.35 0.19    0.23 0.17
        fin_worse         -0.45 0.16   -0.48 0.16   -0.43 0.14
        fin_same          -0.25 0.18   -0.26 0.18   -0.24 0.17
        sigma              0.89 0.13    1.07 0.05    0.83 0.08
        gamma              1.05 0.31   -0.10 0.10   -1.09 0.24""",
    ("homeownership", "al"): """
        Intercept         -3.08 0.89   -1.43 0.93    1.44 0.62
        log_age            0.18 0.16    0.63 0.17    0.47 0.12
        log_income         0.25 0.08    0.14 0.08    0.04 0.05
        household_size    -0.01 0.04    0.01 0.04    0.02 0.03
        female             0.57 0.13    0.57 0.13    0.32 0.09
        post_bachelors    -0.50 0.21   -0.86 0.21   -0.62 0.15
        bachelors         -0.43 0.18   -0.74 0.18   -0.52 0.13
        below_bachelors   -0.26 0.16   -0.34 0.16   -0.25 0.12
        full_time         -0.09 0.15   -0.01 0.15    0.01 0.10
        part_time         -0.01 0.19   -0.06 0.20   -0.12 0.14
        white              0.18 0.18   -0.03 0.20   -0.06 0.14
        african_american   0.17 0.23   -0.01 0.25   -0.01 0.17
        northeast          0.41 0.22    0.28 0.23    0.12 0.16
        west               0.39 0.19    0.42 0.21    0.17 0.14
        south              0.38 0.17    0.30 0.18    0.05 0.12
        fin_worse         -0.34 0.15   -0.46 0.15   -0.31 0.11
        fin_same          -0.25 0.18   -0.25 0.17   -0.15 0.13
        sigma              0.88 0.03    1.06 0.04    0.59 0.02""",
}

# Tables 2, 4 and 8: log-likelihood, AIC and BIC.
_CRITERIA = {
    ("study1", "gal"): ((-338, 688, 710), (-340, 691, 714), (-338, 688, 710)),
    ("study1", "al"): ((-346, 701, 720), (-340, 690, 708), (-348, 706, 724)),
    ("study2", "gal"): ((-318, 649, 671), (-321, 654, 676), (-333, 678, 700)),
    ("study2", "al"): ((-318, 646, 664), (-331, 673, 692), (-358, 727, 745)),
    ("homeownership", "gal"): ((-1816, 3671, 3775), (-1815, 3668, 3772), (-1816, 3671, 3775)),
    ("homeownership", "al"): ((-1824, 3684, 3783), (-1815, 3665, 3764), (-1818, 3673, 3772)),
}

# Table 5. The last level of a group of dummies is its base, which has no column in the model.
ROWS = 1799
OPINION = (310, 828, 661)
MOMENTS = {"log_age": (3.71, 0.44), "log_income": (10.68, 0.95), "household_size": (2.92, 1.66)}
GROUPS = (
    {"female": 925, "male": 874},
    {"post_bachelors": 257, "bachelors": 395, "below_bachelors": 551, "hs_and_below": 596},
    {"full_time": 849, "part_time": 266, "unemployed": 684},
    {"white": 1293, "african_american": 272, "all_other_races": 234},
    {"northeast": 249, "west": 408, "south": 822, "midwest": 320},
    {"fin_worse": 817, "fin_same": 445, "fin_better": 537},
)

# Table 7: a row for each answer, lowest first.
EFFECTS = {
    "female": ((-0.0630, -0.0553, -0.0504), (-0.0322, -0.0405, -0.0467), (0.0952, 0.0958, 0.0970)),
    "post_bachelors": ((0.0962, 0.0900, 0.0852), (0.0174, 0.0282, 0.0473), (-0.1136, -0.1182, -0.1325)),
    "fin_worse": ((0.0452, 0.0429, 0.0404), (0.0219, 0.0302, 0.0360), (-0.0671, -0.0731, -0.0764)),
}


def estimates(data: str, error: str, quantile: float) -> pd.DataFrame:
    lines = [line.split() for line in _ESTIMATES[data, error].strip().splitlines()]
    values = np.array([line[1:] for line in lines], float).reshape(len(lines), len(QUANTILES), -1)
    columns = ["mean", "sd", "inefficiency"][: values.shape[2]]
    return pd.DataFrame(values[:, QUANTILES.index(quantile)], [line[0] for line in lines], columns)


def criteria(data: str, error: str, quantile: float) -> pd.Series:
    return pd.Series(_CRITERIA[data, error][QUANTILES.index(quantile)], ["log_likelihood", "aic", "bic"])
