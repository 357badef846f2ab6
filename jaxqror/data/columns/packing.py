"""Single columns and entries of the stored form, and the checks that they are what they should be."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import categorical, coded, is_categorical
from jaxqror.data.columns.values import plain
from jaxqror.errors import InputError

Arrays = Mapping[str, np.ndarray]
VALUE = (bool, int, float, str)


def pack(column: pd.Series, name: str, arrays: dict[str, np.ndarray]) -> dict[str, object]:
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        arrays[name] = column.dt.tz_convert(None).to_numpy()
        return {"kind": "zoned", "zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "bifumM":
        arrays[name] = column.to_numpy()
        return {"kind": "array"}
    if is_categorical(column):
        codes, levels = coded(column, unused=True)
        entry: dict[str, object] = {"kind": "factor", "ordered": bool(column.cat.ordered)}
    else:
        codes, distinct = pd.factorize(column)
        levels = distinct.tolist()
        entry = {"kind": "text"}
    arrays[name] = codes.astype(np.int32)
    return entry | {"levels": [plain(level) for level in levels]}


def damaged(what: str) -> InputError:
    return InputError(f"The saved data is damaged: {what}. Save the fit again, or restore the file.")


def get(meta: object, name: str, kind: type | tuple[type, ...], of: type | tuple[type, ...] = ()) -> Any:
    if not isinstance(meta, Mapping) or name not in meta or not isinstance(meta[name], kind):
        raise damaged(f"{name!r} is absent or of the wrong type")
    value = meta[name]
    if of and not all(isinstance(item, of) for item in (value.values() if kind is dict else value)):
        raise damaged(f"{name!r} holds a value of the wrong type")
    return value


def get_array(arrays: Arrays, name: str, kinds: str, shape: tuple[int, ...] | None) -> np.ndarray:
    array = get(arrays, name, np.ndarray)
    if array.dtype.kind not in kinds or (array.ndim != 1 if shape is None else array.shape != shape):
        raise damaged(f"array {name!r} has the wrong type or shape")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def get_codes(arrays: Arrays, name: str, rows: int, low: int, high: int) -> np.ndarray:
    codes = get_array(arrays, name, "i", (rows,))
    if codes.min() < low or codes.max() >= high:
        raise damaged(f"array {name!r} has a value out of range")
    return codes


def unpack(entry: object, name: str, arrays: Arrays, rows: int) -> pd.Series:
    kind = get(entry, "kind", str)
    if kind == "array":
        return pd.Series(get_array(arrays, name, "bifumM", (rows,)))
    if kind == "zoned":
        moments = pd.Series(get_array(arrays, name, "M", (rows,))).dt.tz_localize("UTC")
        try:
            return moments.dt.tz_convert(get(entry, "zone", str))
        except (KeyError, ValueError, OSError):
            return moments
    if kind not in ("factor", "text"):
        raise damaged(f"{kind!r} is not a kind of column")
    levels = get(entry, "levels", list, VALUE)
    codes = get_codes(arrays, name, rows, -1, len(levels))
    if kind == "text":
        return pd.Series(np.array([*levels, None], dtype=object)[codes]).infer_objects()
    return categorical(codes, levels, ordered=get(entry, "ordered", bool))
