import errno
import os
import threading
from pathlib import Path

import pytest

import jaxqror as jq
from jaxqror.runtime import atomic


def write(path, text):
    with atomic.replacing(path) as temporary:
        assert temporary.suffix == path.suffix
        temporary.write_text(text)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Full"), jq.InputError)],
)
def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path, failure, raised):
    write(path := tmp_path / "a.csv", "old")
    with pytest.raises(raised), atomic.replacing(path) as temporary:
        temporary.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_new_file_is_ordinary_and_an_old_one_keeps_its_permissions_and_links(tmp_path):
    (plain := tmp_path / "plain").touch()
    write(path := tmp_path / "a", "old")
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    write(link, "new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    read = []
    reader = threading.Thread(target=lambda: read.append(pipe.read_text()), daemon=True)
    reader.start()
    write(pipe, "through")
    reader.join(30)
    assert read == ["through"] and pipe.is_fifo()


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    cases = [(tmp_path, "is a folder"), (tmp_path / "no" / "a", "no folder"), ("", "name of a file")]
    for path, message in [*cases, (None, "name of a file"), (tmp_path / ("a" * 300), "Cannot write")]:
        with pytest.raises(jq.InputError, match=message):
            atomic.check_writable(path)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="open files have no paths here")
@pytest.mark.parametrize("by_link", [False, True])
def test_a_file_that_is_open_for_appending_is_appended_to(tmp_path, by_link):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as opened:
        (link := tmp_path / "link").symlink_to(path := Path(f"/dev/fd/{opened.fileno()}"))
        write(link if by_link else path, "table\n")
        opened.write("later\n")
    assert log.read_text() == "earlier\ntable\nlater\n"
