import io
import os
import runpy
import sys

import pytest

from jaxqror.files.isolation import UnreadableError, read_apart
from jaxqror.runtime import limits


@pytest.mark.parametrize(
    ("reader", "reason"),
    [
        ("import os; os.abort()", "crashed"),
        ("import time; time.sleep(60)", "had not finished after 2 seconds"),
        ("print('noise'); raise BaseException('panic')", "panic"),
        pytest.param(
            "bytearray(2**31)",
            "more memory",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="no cap"),
        ),
    ],
)
def test_a_reader_that_goes_astray_ends_only_itself(monkeypatch, reader, reason):
    monkeypatch.setattr(limits, "reading_allowance", lambda _: (2 if "sleep" in reader else 60, 2**30))
    with pytest.raises(UnreadableError, match=reason):
        read_apart(runpy.run_path, io.BytesIO(reader.encode()))


def test_where_no_process_can_be_started_the_file_is_still_read(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    assert read_apart(os.path.getsize, io.BytesIO(b"12345")) == 5
