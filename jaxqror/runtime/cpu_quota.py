"""The limit that a Linux control group, such as a container's, sets on this process's use of the cores."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def cores() -> int | None:
    """The quota in cores, rounded up. None if there is none."""
    return min(_quotas(), default=None)


def _quotas() -> Iterator[int]:
    """The quota of this process's group, and of each group that holds it."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = PurePosixPath(path.lstrip("/"))
            # A container may see its own group at the top of the mount, so a missing folder is no fault.
            for level in (group, *group.parents):
                if not controllers:  # cgroup v2
                    yield from _quota(_MOUNT / level, "cpu.max")
                elif "cpu" in controllers.split(","):  # cgroup v1
                    yield from _quota(_MOUNT / "cpu" / level, "cpu.cfs_quota_us", "cpu.cfs_period_us")


def _quota(folder: Path, *names: str) -> Iterator[int]:
    """The files hold the time allowed and then the period. With no quota, the first is "max" or -1."""
    with contextlib.suppress(OSError, ValueError):
        words = " ".join((folder / name).read_text() for name in names).split()
        allowed, period = map(int, words)
        if allowed > 0 and period > 0:
            yield math.ceil(allowed / period)
