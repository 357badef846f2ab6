"""Derive the polynomial in `jaxqror/gal/special.py`, and print its largest relative error.

Needs mpmath. Run: python experiments/erfcx_coefficients.py
"""

import mpmath as mp
import numpy as np

SHIFT = 5
DEGREE = 22


def exact(x: mp.mpf) -> mp.mpf:
    return mp.erfc(x / mp.sqrt(2)) * mp.exp(x * x / 2)


def main() -> None:
    mp.mp.dps = 50
    # Interpolate (x + 5) M(x) at the Chebyshev nodes of z = (x - 5) / (x + 5).
    nodes = [mp.cos(mp.pi * (i + mp.mpf(1) / 2) / (DEGREE + 1)) for i in range(DEGREE + 1)]
    points = [SHIFT * (1 + z) / (1 - z) for z in nodes]
    powers = mp.matrix([[z**j for j in range(DEGREE, -1, -1)] for z in nodes])
    coefficients = [float(c) for c in mp.lu_solve(powers, [(x + SHIFT) * exact(x) for x in points])]

    x = np.r_[0, np.geomspace(1e-4, 1e5, 2000)]
    approximate = np.polyval(coefficients, 1 - 2 * SHIFT / (x + SHIFT)) / (x + SHIFT)
    error = max(abs(float(a / exact(mp.mpf(b)) - 1)) for a, b in zip(approximate, x, strict=True))
    print(*(f"    {c!r}," for c in coefficients), sep="\n")
    print(f"largest relative error: {error:.1e}")


if __name__ == "__main__":
    main()
