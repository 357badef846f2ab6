"""How many rows to take at once: few enough to bound memory, and in few enough sizes to compile once."""

from collections.abc import Iterator

from jaxqror.runtime import progress

_CELLS_AT_ONCE = 2**21


def slices(count: int, width: int, cells: int = _CELLS_AT_ONCE) -> Iterator[slice]:
    """Slices of rows, few enough at once that `width` numbers for each take little memory."""
    step = max(cells // max(width, 1), 1)
    return progress.steps(slice(start, min(start + step, count)) for start in range(0, count, step))


def round_up(count: int, step: int) -> int:
    return -(-count // step) * step


def padded_size(rows: int, per_doubling: int = 4) -> int:
    """Round up to one of a few sizes between powers of two, so that similar sizes share compiled code."""
    power_below = 2 ** (max(rows - 1, 1).bit_length() - 1)
    return round_up(rows, max(32, power_below // per_doubling))
