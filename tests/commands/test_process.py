import errno
import html
import io
import os
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pandas as pd
import pytest

import jaxqror as jq
from jaxqror import spelling
from jaxqror.commands import console, outputs
from jaxqror.runtime import atomic, pipes

COMMANDS = "describe", "fit", "summary", "predict", "effects", "compare", "crosscheck"
posix = pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")


def imported_by(start, *calls):
    code = "import sys; from jaxqror.commands.main import main;"
    code += f"print([main(c) for c in {calls!r}], *sys.modules)"
    out, err = start("-c", code).communicate(timeout=300)
    assert "Traceback" not in err
    statuses, modules = out.splitlines()[-1].split("]")
    return statuses + "]", set(modules.split())


def test_help_and_usage_errors_import_nothing_heavy(start):
    mistakes = [], ["fot"], ["fit"], ["fit", "a.csv", "y ~ x", "--draws", "many"]
    statuses, modules = imported_by(start, ["--help"], *([name, "--help"] for name in COMMANDS), *mistakes)
    assert statuses == str([0] * 8 + [2] * 4)
    assert not modules & {"jax", "pandas", "numpy"}


def test_a_plain_fit_imports_nothing_for_figures_or_other_samplers(start):
    call = ["fit", "example:study1", "y ~ x1 + x2", "--error", "al", "--draws", "200"]
    statuses, modules = imported_by(start, call)
    assert statuses == "[0]" and "jax" in modules
    assert not modules & {
        "matplotlib",
        "jinja2",
        "rich",
        "jaxqror.report",
        "jaxqror.files.packages",
        "jaxqror.files.workbooks",
        "jaxqror.samplers.selection",
        "xarray",
        "blackjax",
        "optax",
        "formulaic",
        "scipy.special",
    }


def test_version(run):
    assert run("--version") == (0, f"jaxqror {jq.__version__}\n", "")


def test_a_closed_pipe_is_quiet(start):
    process = start("-m", "jaxqror", "describe", "-")
    process.stdout.close()
    process.stdin.write("a,b\n1,2\n3,4\n")
    process.stdin.close()
    assert (process.stderr.read(), process.wait(300)) == ("", 141)


@pytest.fixture
def on_windows(monkeypatch):
    """Only these modules are told so, since the libraries would look for Windows itself."""
    for module in (pipes, spelling):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))


class InvalidArgument(io.StringIO):
    """A stream that fails as a closed pipe does on Windows."""

    def write(self, _):
        raise OSError(errno.EINVAL, "Invalid argument")


def test_a_closed_pipe_is_quiet_on_windows_too(run, on_windows):
    with mock.patch.object(sys, "stdout", InvalidArgument()):
        assert run("describe", "example:study1") == (141, "", "")


def test_so_is_a_closed_pipe_that_was_named_as_a_file(on_windows, monkeypatch):
    monkeypatch.setattr(atomic, "is_stream", lambda _: True)
    monkeypatch.setattr(atomic, "_open_stream", lambda _: InvalidArgument())
    with pytest.raises(BrokenPipeError):
        outputs.write_file("pipe", "table")


def test_an_invalid_name_of_a_file_on_windows_is_not_a_closed_pipe(on_windows):
    refusal = mock.patch.object(os, "replace", side_effect=OSError(errno.EINVAL, "Invalid argument"))
    with refusal, pytest.raises(jq.InputError, match="Invalid argument"):
        outputs.write_file("what?.csv", "table")


@posix
def test_elsewhere_an_invalid_argument_is_reported(run):
    with mock.patch.object(sys, "stdout", InvalidArgument()):
        run("describe", "example:study1").refused("Invalid argument")


@pytest.mark.parametrize(
    "word, quoted",
    [
        (r"C:\data\wave1.csv", r"C:\data\wave1.csv"),
        ("y~x+(1|g)", '"y~x+(1|g)"'),
        ("Don't know", '"Don\'t know"'),
        ('y ~ I(a == "R&D")', '"y ~ I(a == ""R&D"")"'),
        ("C:\\my data\\", r'"C:\my data\\"'),
        (r"a\"b", r'"a\\""b"'),
        ("a %in% b", '"a "^%"in"^%" b"'),
        ("", '""'),
    ],
)
def test_a_word_is_quoted_for_cmd_on_windows(on_windows, word, quoted):
    assert spelling.command(["jaxqror", word]) == f"jaxqror {quoted}"
    with spelling.as_flags():
        assert spelling.option("missing", word) == f"--missing {quoted}"


@pytest.mark.slow
def test_a_report_records_the_command_for_cmd_on_windows(run, on_windows):
    assert run("fit", "example:study1", "y ~ x1", "--draws", "100", "--report", "r.html").status == 0
    page = html.unescape(Path("r.html").read_text("utf-8"))
    assert '<pre>jaxqror fit example:study1 "y ~ x1" --draws 100 --report r.html</pre>' in page


# Each stands in for a command: one is deep in compiled code, as when compiling, and one is writing a file.
BUSY = "import hashlib; print('now', flush=True); hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
WRITING = """
import pathlib, time
from jaxqror.commands import outputs
def write_slowly(path, data):
    path.write_text('half'); print('now', flush=True)
    while True: time.sleep(0.01)
pathlib.Path.write_bytes = write_slowly
outputs.write_file('table.csv', 'new')
"""


@posix
@pytest.mark.parametrize("command", [BUSY, WRITING], ids=["busy", "writing"])
def test_ctrl_c_stops_the_process_and_leaves_files_as_they_were(start, command):
    Path("table.csv").write_text("old")
    code = (
        "import signal, sys; from jaxqror.commands import main as cli;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"cli._run = lambda _: exec({command!r}, {{}}); sys.exit(cli.main())"
    )
    process = start("-c", code)
    assert process.stdout.readline() == "now\n"
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert set(process.stderr.read().split("\n")) == {"", "jaxqror: stopped: interrupted"}
    assert os.listdir() == ["table.csv"] and Path("table.csv").read_text() == "old"


@pytest.mark.parametrize(
    "error, status", [(KeyboardInterrupt, 130), (MemoryError, 2), (ZeroDivisionError, 70)]
)
def test_only_a_fault_of_ours_shows_a_traceback(run, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr("jaxqror.samplers.choose.sample", fail)
    result = run("fit", "example:study1", "y ~ x1", "--save", "f.jq")
    assert (result.status, "Traceback" in result.err, os.listdir()) == (status, status == 70, [])


def test_an_encoding_that_lacks_a_character_gets_its_code_and_a_warning(run, monkeypatch):
    Path("names.csv").write_text("\u5e74\u9f62,b\n1,2\n3,4\n", "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
        result = run("describe", "names.csv")
    assert result.status == 0 and "PYTHONIOENCODING" in result.err
    assert rb"\u5e74\u9f62" in stream.buffer.getvalue()


def test_a_message_cannot_steer_the_terminal(capsys):
    console.say("error", "a\x1b[2Jb")
    assert capsys.readouterr().err == "jaxqror: error: a\\x1b[2Jb\n"


@pytest.mark.parametrize(
    "name, value, python, flags",
    [
        ("missing", [-1, 99], "missing=[-1, 99]", "--missing -1 99"),
        ("missing", {"a b": [9]}, "missing={'a b': [9]}", '--missing-in "a b" 9'),
        ("missing", {"a": ["Don't"]}, """missing={'a': ["Don't"]}""", '--missing-in a "Don\'t"'),
        ("header_row", ..., "header_row=", "--header-row"),
    ],
)
def test_a_mend_is_spelled_for_whoever_asked(name, value, python, flags):
    assert spelling.option(name, value) == python
    with spelling.as_flags():
        assert spelling.option(name, value) == flags


def test_a_reader_names_the_keyword_or_the_flag(run):
    Path("marks.csv").write_text("y;x=1 (y)\n1;1.234\n2;2.500\n")
    run("describe", "marks.csv").refused("'x=1 (y)'", "--decimal point or --decimal comma")
    with pytest.raises(jq.InputError, match="decimal='point' or decimal='comma'"):
        jq.read_table("marks.csv")
    assert jq.read_table("marks.csv", decimal="comma").iloc[:, 1].tolist() == [1234, 2500]


@posix
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_table_sent_to_a_standard_stream_adds_to_the_log_behind_it(stream):
    Path("log").write_text("earlier\n")
    code = f"from jaxqror.commands import outputs; outputs.write_file('/dev/{stream}', 'table\\n')"
    with open("log", "a") as log:
        environment = {**os.environ, "PYTHONPATH": str(Path(jq.__file__).parents[1])}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True, **{stream: log})
    assert Path("log").read_text().startswith("earlier\ntable\n")


def test_only_a_csv_file_with_accents_is_marked_for_excel(capsys):
    frame = pd.DataFrame({"town": ["Z\u00fcrich"]})
    for path, rows in [
        ("a.csv", frame),
        ("a.md", frame),
        ("plain.csv", frame.assign(town="Bern")),
        ("-", frame),
    ]:
        outputs.deliver(rows, Namespace(table=path, table_format=None, json=False), "csv")
    assert Path("a.csv").read_bytes() == b"\xef\xbb\xbftown\nZ\xc3\xbcrich\n"
    assert Path("plain.csv").read_bytes() == b"town\nBern\n" and Path("a.md").read_bytes()[:1] == b"|"
    assert capsys.readouterr().out == jq.table(frame, format="csv") == "town\nZ\u00fcrich\n"
