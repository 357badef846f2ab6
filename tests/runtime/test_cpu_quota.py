import os

import pytest

from jaxqror.runtime import cpu_quota, threads

V1 = "5:cpuset:/other\n4:cpu,cpuacct:/docker/a\n0::/"


@pytest.mark.parametrize(
    "membership, files, cores",
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "9900000 100000\n"}, 64),
        ("0::/pod/a", {"pod/cpu.max": "400000 100000\n", "pod/a/cpu.max": "800000 100000\n"}, 4),
        ("0::/pod/a", {"pod/b/cpu.max": "100000 100000\n"}, 64),
        (V1, {"cpu/cpu.cfs_quota_us": "150000\n", "cpu/cpu.cfs_period_us": "50000\n"}, 3),
        (V1, {"cpu/docker/a/cpu.cfs_quota_us": "200000\n", "cpu/docker/a/cpu.cfs_period_us": "100000\n"}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ("0::/", {"cpu.max": ""}, 64),
        ("nonsense", {}, 64),
        (None, {}, 64),
    ],
)
def test_a_quota_limits_the_cores_of_a_machine_that_has_64(tmp_path, monkeypatch, membership, files, cores):
    if membership is not None:
        (tmp_path / "cgroup").write_text(membership)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cpu_quota, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cpu_quota, "_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.cores.__wrapped__() == cores
