"""Very many small matrices at once, as lists of their entries. Each entry is an array.

A library's batched routines cost far more than the arithmetic for a matrix of two or three rows.
"""

from collections.abc import Sequence

from jaxqror.gal.special import Numeric, namespace

Vector = list[Numeric]
# A lower triangle: row i has i + 1 entries.
Triangle = list[Vector]


def cholesky(matrix: Triangle) -> Triangle:
    """L with L L' the symmetric matrix whose lower triangle this is."""
    root: Triangle = []
    for row in matrix:
        left = solve(root, row[:-1])
        rest = row[-1] - sum(entry * entry for entry in left)
        root.append([*left, namespace(rest).sqrt(rest)])
    return root


def times(lower: Triangle, vector: Sequence[Numeric]) -> Vector:
    return [sum(entry * vector[j] for j, entry in enumerate(row)) for row in lower]  # type: ignore[misc]


def transposed_times(lower: Triangle, vector: Sequence[Numeric]) -> Vector:
    size = len(lower)
    return [sum(lower[i][j] * vector[i] for i in range(j, size)) for j in range(size)]  # type: ignore[misc]


def solve(lower: Triangle, vector: Sequence[Numeric]) -> Vector:
    found: Vector = []
    for row, value in zip(lower, vector, strict=True):
        found.append((value - sum(row[j] * known for j, known in enumerate(found))) / row[-1])
    return found


def solve_transposed(lower: Triangle, vector: Sequence[Numeric]) -> Vector:
    found = list(vector)
    for j in reversed(range(len(lower))):
        found[j] = (vector[j] - sum(lower[i][j] * found[i] for i in range(j + 1, len(lower)))) / lower[j][j]
    return found


def log_determinant(lower: Triangle) -> Numeric:
    return sum(namespace(row[-1]).log(row[-1]) for row in lower)  # type: ignore[return-value]
