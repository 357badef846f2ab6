"""Find a constant, duplicate or collinear column, whatever the columns' units and origins."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxqror.data.columns.values import listing, rows_text, shown
from jaxqror.errors import InputError
from jaxqror.spelling import option

# A column is a combination of others if what is left of it is no more than their rounding errors.
_ROUNDING = 5e-14
_NEARLY = 1e-6  # a column with less than this share left is almost a combination, and is warned of
_NO_INTERCEPT = (
    "The model has no intercept. The first cut-point is fixed at 0, so this forces the quantile to "
    "lie on that cut-point where every covariate is 0. Unless that is meant, add an intercept "
    "(in a matrix, a column of ones)."
)


def check_location(X: np.ndarray, names: Sequence[str], is_lasso: bool, needs_intercept: bool) -> list[str]:
    """`check_rank` for the location's matrix. The lasso tells any columns apart, so long as they vary."""
    if is_lasso:
        constant = np.flatnonzero(np.ptp(X, axis=0) == 0)[:2]
        notes = (
            check_rank(X[:, constant], [names[at] for at in constant]) if len(constant) else [_NO_INTERCEPT]
        )
    else:
        notes = check_rank(X, names)
    return [note for note in notes if needs_intercept or note is not _NO_INTERCEPT]


def check_rank(X: np.ndarray, names: Sequence[str]) -> list[str]:
    """Refuse a matrix without full column rank, and return the warnings about one that has it."""
    rows, width = X.shape
    if rows < width:
        raise InputError(
            f"The design has {width:,} columns but only {rows_text(rows)} can be used, so its coefficients "
            f"cannot be told apart. Use fewer terms, or {option('prior', 'lasso')}."
        )
    low = X.min(axis=0)
    high = X.max(axis=0)
    size = np.maximum(-low, high)
    constant = low == high
    for j in np.flatnonzero((size > 1e100) | (size < 1e-100)).tolist():
        if size[j] == 0:
            raise InputError(
                f"Column {names[j]!r} is constant: it is 0 in every row used. Leave it out; if it is an "
                "interaction, no row has that combination, so merge some levels."
            )
        raise InputError(f"Column {names[j]!r} has values of size {size[j]:.0e}. Rescale it.")
    coordinates = _coordinates(X, np.where(constant, low, X.mean(axis=0)), constant)
    lengths = np.linalg.norm(coordinates, axis=0)
    Q, R = np.linalg.qr(coordinates / lengths, mode="complete")
    spread = np.linalg.norm(coordinates[1:], axis=0) / lengths
    notes: list[str] = []
    for j in np.flatnonzero(np.abs(np.diag(R)) < _NEARLY).tolist():
        shares = np.abs(np.linalg.solve(R[:j, :j], R[:j, j]))
        # An intercept's share is large beside the others' wherever the origin is far away.
        varying = shares * spread[:j] > 1e-7 * spread[j]
        involved = np.where(constant[:j], shares > 1e-7, varying) if spread[j] else shares > 1e-7
        partners = np.flatnonzero(involved).tolist()
        if abs(R[j, j]) <= _ROUNDING * (1 + shares.sum()):
            raise InputError(_explain(X, names, j, partners, constant))
        if abs(R[j, j]) < _NEARLY * spread[j] and not notes:
            notes.append(
                f"Column {names[j]!r} is almost a combination of {listing(names[i] for i in partners)}, so "
                "their separate coefficients mean little. Leave one out, or centre a variable before "
                "taking its powers."
            )
    if not constant.any() and abs(Q[0, width]) > 1e-11:
        notes.append(_NO_INTERCEPT)
    return notes


def _centred(X: np.ndarray, centre: np.ndarray) -> Iterator[np.ndarray]:
    step = max(4 * X.shape[1], 2**18 // X.shape[1])
    for start in range(0, len(X), step):
        part = X[start : start + step]
        block = np.ones((len(part), X.shape[1] + 1))
        np.subtract(part, centre, out=block[:, 1:])
        yield block


def _coordinates(X: np.ndarray, centre: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """The columns in an orthonormal basis whose first vector is constant: a small matrix of X's rank."""
    width = X.shape[1] + 1
    kept = np.flatnonzero(np.append(True, ~constant))
    gram = sum((block.T @ block for block in _centred(X, centre)), np.zeros((width, width)))
    gram = gram[np.ix_(kept, kept)]
    scale = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(scale, scale)
    if np.linalg.eigvalsh(correlation)[0] > 1e-7:
        factor = np.linalg.cholesky(correlation).T * scale
    else:
        # Squaring has lost the digits that decide, so take the slower way.
        factor = np.empty((0, len(kept)))
        for block in _centred(X, centre):
            factor = np.linalg.qr(np.vstack([factor, block[:, kept]]), mode="r")
    R = np.zeros((width, width))
    R[: len(factor), kept] = factor
    return R[:, 1:] + np.outer(R[:, 0], centre)


def _explain(X: np.ndarray, names: Sequence[str], j: int, partners: list[int], constant: np.ndarray) -> str:
    name = names[j]
    others = [names[i] for i in partners]
    if constant[j] and name == "Intercept" and others == ["Intercept"]:
        return (
            "The data's own column 'Intercept' is constant, and the formula adds an intercept too. Leave the "
            "column out (after a dot, write '. - Intercept'), or start the right-hand side with '0 +'."
        )
    if constant[j]:
        return (
            f"Column {name!r} is constant: it is {shown(X[0, j])} in every row used, which {listing(others)} "
            "already covers. Leave it out."
        )
    if len(partners) == 1 and np.array_equal(X[:, j], X[:, partners[0]]):
        return f"Column {name!r} is a duplicate of {others[0]!r} in the rows used. Leave one of them out."
    return (
        f"Column {name!r} is collinear: in the rows used it is a linear combination of {listing(others)}, "
        "so their coefficients cannot be told apart. Leave one of them out."
    )
