"""rdata's parser, with mends for what it gets wrong or lacks. It runs in a child process."""

import io
import sys
from typing import Any

import numpy as np
from rdata.missing import is_na
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo, RObjectType, parse_data

from jaxqror.files.failure import damaged

# The parser recurses once for each object of a workspace.
_DEEPEST = 100_000
# R's codes for the kinds of object that rdata 1.1 cannot read. None of them is a column of data.
_WEAK_REFERENCE = 23
_RAW = 24
_PACKAGE = 248
_BASE_NAMESPACE = 250
_UNBOUND = 252
_HAS_ATTRIBUTES = 1 << 9


def parse(content: bytes, name: str) -> RObject:
    """The object that an uncompressed R file holds."""
    depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(depth, _DEEPEST))
    try:
        return parse_data(content, altrep_constructor_dict=_COMPACT_VECTORS).object
    except (NotImplementedError, ValueError, IndexError):
        body = content.removeprefix(b"RDX2\n").removeprefix(b"RDX3\n")
        if not body.startswith(b"X\n"):
            raise
        return _parse_with_skips(body[2:], name)
    finally:
        sys.setrecursionlimit(depth)


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _sequence(state: RObject) -> tuple[RObjectInfo, np.ndarray]:
    """A vector such as 120:1. rdata drops the last two values of one that descends."""
    length, first, step = state.value
    return _info(RObjectType.INT), (first + step * np.arange(int(length))).astype(np.int32)


def _deferred_text(state: RObject) -> tuple[RObjectInfo, list[RObject]]:
    """The result of as.character on numbers. rdata spells NA as "nan", and other numbers unlike R."""
    numbers = np.ma.getdata(state.value[0].value)
    penalty = int(state.value[1].value[0])
    missing = np.ma.getmaskarray(state.value[0].value) | is_na(numbers)
    info = _info(RObjectType.CHAR, CharFlags.ASCII)
    texts = (
        None if is_missing else _spell(number, penalty).encode()
        for number, is_missing in zip(numbers.tolist(), missing, strict=True)
    )
    return _info(RObjectType.STR), [RObject(info, text, None) for text in texts]


def _spell(number: float, penalty: int) -> str:
    """As R does: to 15 digits, and with a power of ten if that saves more characters than the penalty."""
    if isinstance(number, int) or number == 0:
        return str(int(number))
    if not np.isfinite(number):
        return str(number).replace("nan", "NaN").replace("inf", "Inf")
    mantissa, power = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = len(mantissa.partition(".")[2]) - int(power)
    fixed = f"{number:.{max(decimals, 0)}f}"
    scientific = f"{mantissa.rstrip('.')}e{power}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


# R calls these ALTREP classes, and the map is rdata's hook for them.
_COMPACT_VECTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _sequence,
    b"deferred_string": _deferred_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}


def _parse_with_skips(body: bytes, name: str) -> RObject:
    """Parse R's usual binary format, with NULL in place of each object that rdata cannot read.

    rdata has no hook for this, so its private parser is extended, but only after the public one has failed.
    A report of the same kind of gap: https://github.com/vnmabus/rdata/issues/41
    """
    from rdata.parser._xdr import ParserXDR

    class Whole(io.BytesIO):
        def read(self, size: int | None = -1, /) -> bytes:
            part = super().read(size)
            if len(part) < (size or 0):
                raise damaged(name)
            return part

    class Parser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
        ) -> RObject:
            references = [] if reference_list is None else reference_list
            start = self.file.tell()
            # In byte code, a kind that has been read already may be followed by no flags.
            flags = self.parse_int() if info_int in (None, 0, _RAW) else 0
            kind = flags & 0xFF
            if kind not in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                self.file.seek(start)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            skipped = RObject(_info(RObjectType.NILVALUE), None, None)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            if kind == _PACKAGE:
                self.parse_int()  # Always 0. The count of its names follows.
                for _ in range(self.parse_int()):
                    self.parse_R_object(references)
            if kind in (_WEAK_REFERENCE, _PACKAGE):
                references.append(skipped)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return skipped

    parser = Parser(memoryview(b""), expand_altrep=True, altrep_constructor_dict=_COMPACT_VECTORS)
    parser.file = Whole(body)
    root = parser.parse_all().object
    if parser.file.tell() < len(body):
        raise ValueError("more follows its last object")
    return root
