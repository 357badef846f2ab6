"""The limits on what is read and fitted. Each is checked before the memory that it guards is taken."""

from jaxqror.errors import InputError

GIB = 2**30

MAX_CATEGORIES = 128
MAX_COLUMNS = 1_000
MAX_FORMULA_TERMS = 20_000
MAX_DESIGN_BYTES = 4 * GIB
MAX_DRAW_BYTES = 2 * GIB
MAX_FILE_BYTES = 2 * GIB
MAX_FILE_CELLS = 500_000_000
MAX_FILE_COLUMNS = 50_000
MAX_SHEET_CELLS = 25_000_000


def _size(count: int) -> str:
    if count >= 2**70:
        return "over a trillion GiB"
    return f"{count / GIB:,.1f} GiB" if count >= GIB else f"{count / 2**20:,.1f} MiB"


def check_categories(count: int, outcome: str) -> None:
    """Refuse an outcome with more categories than an ordinal model can use."""
    if count > MAX_CATEGORIES:
        raise InputError(
            f"Outcome {outcome!r} has {count:,} distinct values, and the limit is {MAX_CATEGORIES} "
            "categories. It looks continuous, or like an identifier. Group it into ordered categories, "
            "or use ordinary quantile regression."
        )


def check_design(rows: int, columns: int, widest: str | None = None) -> None:
    """Refuse a design matrix that is too wide, or too large to hold."""
    if columns > MAX_COLUMNS:
        cause = f" The widest term is {widest!r}." if widest else ""
        raise InputError(
            f"The design would have {columns:,} columns, and the limit is {MAX_COLUMNS:,}.{cause} "
            "Merge the levels of large factors, or leave out some terms."
        )
    if 8 * rows * columns > MAX_DESIGN_BYTES:
        raise InputError(
            f"A design of {rows:,} rows and {columns:,} columns would take {_size(8 * rows * columns)}, "
            f"and the limit is {_size(MAX_DESIGN_BYTES)}. Use fewer columns or rows, or count identical "
            "rows and give the counts as weights."
        )


def check_terms(count: int) -> None:
    """Refuse a formula whose products would take too long to multiply out."""
    if count > MAX_FORMULA_TERMS:
        raise InputError(
            f"The formula multiplies out to more than the limit of {MAX_FORMULA_TERMS:,} terms. "
            "Write only the interactions that you need."
        )


def check_draws(chains: int, draws: int, parameters: int) -> None:
    """Refuse a run whose kept draws would not fit in memory."""
    needed = 8 * int(chains) * int(draws) * int(parameters)
    if needed > MAX_DRAW_BYTES:
        raise InputError(
            f"{chains:,} chains of {draws:,} draws of {parameters:,} parameters would take "
            f"{_size(needed)}, and the limit is {_size(MAX_DRAW_BYTES)}. Ask for fewer draws or chains."
        )


def check_file_bytes(count: int, name: str) -> None:
    """Refuse text or a workbook that is too large once unpacked."""
    if count > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {_size(MAX_FILE_BYTES)} once unpacked. "
            "Save only the columns and rows that the model needs."
        )


def check_file_shape(rows: int, columns: int, name: str, *, sheet: bool = False) -> None:
    """Refuse a table with too many columns or cells. A sheet's cells cost more, so its limit is lower."""
    limit = MAX_SHEET_CELLS if sheet else MAX_FILE_CELLS
    if columns > MAX_FILE_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            "Save only the columns that the model needs, with one row for each respondent."
        )
    if rows * columns > limit:
        raise InputError(
            f"{name} has at least {rows:,} rows of {columns:,} columns, and the limit is {limit:,} cells. "
            "Save only the columns and rows that the model needs."
        )


def reading_allowance(file_bytes: int) -> tuple[int, int]:
    """The seconds and the bytes of memory that a file's reader may use before it is stopped."""
    seconds = 30 + 20 * file_bytes // 2**20
    memory = GIB + 2000 * file_bytes
    return seconds, memory


def check_sheet_cells(count: int, name: str) -> None:
    """Refuse a sheet by its count of filled cells, which is quicker to find than its shape."""
    if count > MAX_SHEET_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_SHEET_CELLS:,} cells. Save it as CSV.")
