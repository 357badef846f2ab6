"""Reading time against rows, and each limit under a cap on memory and time.

    python experiments/reading.py [scaling] [limits] [damage]

Every measurement runs in a process of its own, on files written to a temporary folder. Times are processor
seconds after the imports, and memory is peak resident size; both count a reader's second process. It needs
Linux, and the `test` extra.
"""

import functools
import gzip
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

import jaxqror as jq
from experiments.formats import WRITERS
from jaxqror.data.prepare import from_arrays, from_formula

MEMORY_CAP = 2 * 2**30
TIME_CAP = 60
ROWS = {"csv": 10**5, "semicolons": 10**5, "csv.gz": 10**5, "sav": 10**5, "dta": 10**5, "parquet": 10**5}
ROWS |= {"xlsx": 10**4, "wide.csv": 10**5, "xls": 6000, "ods": 10**4}
ROWS |= dict.fromkeys(("por", "xpt", "sas7bdat", "rds"), 10**5)
DAMAGED = ("xls", "ods", "por", "xpt", "sas7bdat", "rds", "rda")


def survey(rows, width=4):
    rng = np.random.default_rng(0)
    numbers = {f"x{j}": rng.normal(size=rows).round(4) for j in range(width - 1)}
    return pd.DataFrame({"y": rng.integers(1, 6, rows), **numbers, "g": rng.choice(["north", "south"], rows)})


def write_table(kind, rows, path):
    import pyreadstat

    frame = survey(rows, 19 if kind == "wide.csv" else 4)
    if kind == "semicolons":
        frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
    elif "csv" in kind:
        frame.to_csv(path, index=False)
    elif kind not in ("sav", "dta"):
        WRITERS[kind](frame.rename(columns=str.upper) if kind == "por" else frame, path)
    else:
        labels = {"y": dict(enumerate(["Never", "Rarely", "Sometimes", "Often", "Always"], 1))}
        getattr(pyreadstat, f"write_{kind}")(frame, path, variable_value_labels=labels)


def write_sheet(path, rows):
    """A workbook whose sheet holds these pieces of XML."""
    plain = path.with_name("plain.xlsx")
    survey(1).to_excel(plain, index=False)
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for member in old.namelist():
            start, tag, end = old.read(member).partition(b"</sheetData>")
            with new.open(member, "w", force_zip64=True) as part:
                for piece in (start, *(rows if tag else ()), tag, end):
                    part.write(piece)


def write_oversized(folder):
    import pyarrow as pa
    import pyarrow.parquet as pq
    import pyreadstat

    (folder / "large.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**18) * 10_000)
    with zipfile.ZipFile(folder / "large.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # noqa: SIM117
        with archive.open("large.csv", "w", force_zip64=True) as member:
            member.writelines([b"1,2\n" * 2**18] * 2100)
    (folder / "columns.csv").write_text("a," * 100_000 + "\n" + "1," * 100_000)
    (folder / "cells.csv").write_text(",".join(f"x{j}" for j in range(20_000)) + "\n" + "1,2\n" * 50_000)
    write_sheet(folder / "corner.xlsx", [b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'])
    write_sheet(folder / "cells.xlsx", [(b"<row>" + b"<c><v>1</v></c>" * 100 + b"</row>") * 1000] * 300)
    block = pa.table({f"x{j}": np.zeros(10**6, np.int8) for j in range(10)})
    with pq.ParquetWriter(folder / "cells.parquet", block.schema) as writer:
        for _ in range(60):
            writer.write_table(block)
    pyreadstat.write_sav(survey(10), folder / "cells.sav")
    content = bytearray((folder / "cells.sav").read_bytes())
    # The count of rows stands in the header, and again in an extension record.
    for at in (80, content.index(np.array([7, 16, 8, 2], "<i4").tobytes()) + 24):
        content[at : at + 4] = (250_000_000).to_bytes(4, "little")
    (folder / "cells.sav").write_bytes(content)


def counted(rows, **moduli):
    return {name: np.arange(rows) % modulus for name, modulus in moduli.items()}


REFUSALS = {
    "an outcome of a million values": lambda: from_formula("y ~ 1", counted(10**6, y=10**6)),
    "a factor of 50,000 levels": lambda: from_formula("y ~ C(a)", counted(10**6, y=3, a=50_000)),
    "two factors of 900 levels, crossed": lambda: from_formula(
        "y ~ C(a) * C(b)", counted(10**6, y=3, a=900, b=901)
    ),
    "a design of 6.7 GiB": lambda: from_formula("y ~ C(a)", counted(10**6, y=3, a=900)),
    "a matrix of 7.5 GiB": lambda: from_arrays(np.broadcast_to(1.0, (10**7, 100)), [1, 2]),
    "40 variables, all crossed": lambda: from_formula(
        "y ~ " + " * ".join(f"x{j}" for j in range(40)), survey(50, 41)
    ),
    "a billion draws": lambda: jq.fit("y ~ x1", jq.datasets.load("study1"), draws=10**9),
}
FILES = {
    "gzip that unpacks to 10 GiB": "large.csv.gz",
    "zip that unpacks to 2.1 GiB": "large.zip",
    "CSV of 100,000 columns": "columns.csv",
    "CSV of a billion cells, nearly all empty": "cells.csv",
    "workbook with a value in its last cell": "corner.xlsx",
    "workbook of 30 million cells": "cells.xlsx",
    "Parquet of 600 million cells": "cells.parquet",
    "SPSS that claims 250 million rows": "cells.sav",
}


def peak():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return (int(status["VmHWM"].split()[0]) + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024


def clock():
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def read_damaged(path):
    """Cut a file at 10 places, and change three of its bytes in 20 ways."""
    whole = Path(path).read_bytes()
    rng = np.random.default_rng(0)
    counts = {"cut": 0, "changed": 0}
    slowest = 0.0
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    for kind in ["cut"] * 10 + ["changed"] * 20:
        content = np.frombuffer(whole, np.uint8).copy()
        if kind == "cut":
            content = content[: rng.integers(len(whole) // 10, len(whole))]
        else:
            # Among the bytes that are not padding.
            content[rng.choice(np.flatnonzero((content != 0) & (content != 32)), 3)] = rng.integers(
                256, size=3
            )
        Path(path).write_bytes(content.tobytes())
        start = time.perf_counter()
        try:
            jq.read_table(path)
        except jq.InputError:
            counts[kind] += 1
        slowest = max(slowest, time.perf_counter() - start)
    return counts | {"seconds": slowest}


def child(task, argument):
    for module in ("jaxqror.files.table", "formulaic", "openpyxl", "pyreadstat", "pyarrow.parquet"):
        importlib.import_module(module)
    start = clock()
    result = {}
    if task == "read":
        frame = jq.read_table(argument)
        result["seconds"] = clock() - start
        from_formula(f"{frame.columns[0]} ~ .", frame)
        result["prepare"] = clock() - start - result["seconds"]
    elif task == "damage":
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        result = read_damaged(argument)
    else:
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        try:
            REFUSALS.get(argument, lambda: jq.read_table(argument))()
            result["message"] = "NOT REFUSED"
        except jq.InputError as error:
            result["message"] = str(error)
        result["seconds"] = clock() - start
    print(json.dumps(result | {"peak": peak()}))


def measure(task, argument):
    command = [sys.executable, __file__, "--child", task, str(argument)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    timeout = TIME_CAP * (30 if task == "damage" else 1)
    return json.loads(subprocess.check_output(command, timeout=timeout, env=environment))


def scaling(folder):
    print("| File | Rows | Read, s | 10 x rows, s | Ratio | Design at 10 x, s | Peak at 10 x, MiB |")
    for kind, rows in ROWS.items():
        results = []
        for count in (rows, 10 * rows):
            path = folder / f"table.{kind}"
            write_table(kind, count, path)
            results.append(min((measure("read", path) for _ in range(3)), key=lambda r: r["seconds"]))
        small, large = results
        print(
            f"| {kind} | {rows:,} | {small['seconds']:.2f} | {large['seconds']:.2f} | "
            f"{large['seconds'] / small['seconds']:.1f} | {large['prepare']:.2f} | {large['peak']:.0f} |",
            flush=True,
        )
    small_design()


def small_design():
    data = jq.datasets.load("study1")
    for formula in ("y ~ x1 + x2", "y ~ scale(x1) * C(x2 > 0.5)"):
        seconds = min(timeit.repeat(functools.partial(from_formula, formula, data), number=1, repeat=50))
        print(f"{formula} on 300 rows: {1000 * seconds:.1f} ms")


def limits(folder):
    write_oversized(folder)
    print("| Input | Refused in, s | Peak, MiB |")
    cases = {name: name for name in REFUSALS} | {name: folder / file for name, file in FILES.items()}
    for name, argument in cases.items():
        result = measure("refuse", argument)
        if "limit" not in result["message"]:
            raise SystemExit(f"{name}: {result['message']}")
        print(f"| {name} | {result['seconds']:.2f} | {result['peak']:.0f} |", flush=True)


def damage(folder):
    print("| Format | Of 10 cut, refused | Of 20 changed, refused | Slowest, s | Peak, MiB |")
    for kind in DAMAGED:
        write_table(kind, 100, folder / kind)
        result = measure("damage", folder / kind)
        if result["seconds"] > TIME_CAP:
            raise SystemExit(f"{kind}: {result['seconds']:.0f} s")
        print(
            f"| {kind} | {result['cut']} | {result['changed']} | "
            f"{result['seconds']:.1f} | {result['peak']:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            for part in sys.argv[1:] or ["scaling", "limits", "damage"]:
                {"scaling": scaling, "limits": limits, "damage": damage}[part](Path(temporary))
