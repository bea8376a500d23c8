import errno
import os
import platform
import subprocess
import sys

import pytest

import mccbench as mcc
from mccbench import cores
from mccbench.running.folder import locked

V1 = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("group", "files", "quota"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 2.5),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "800000 100000"}, 3),
        ("0::/job", {"other/cpu.max": "100000 100000"}, None),
        ("3:cpu,cpuacct:/docker/abc", V1 | {"cpu/cpu.cfs_quota_us": "50000"}, 0.5),
        ("3:cpu:/", V1 | {"cpu/cpu.cfs_quota_us": "-1"}, None),
        ("4:memory:/\n3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "4000", "cpu/a/cpu.cfs_period_us": "1000"}, 4),
        ("garbage", {}, None),
    ],
)
def test_the_cpu_quota_of_both_versions_of_control_groups(tmp_path, group, files, quota):
    for name, text in {"proc/self/cgroup": group, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.cpu_quota(tmp_path) == quota


@pytest.mark.parametrize(("quota", "expected"), [(None, 64), (0.5, 1), (2.5, 2), (100, 64)])
def test_workers_stay_within_the_quota(monkeypatch, quota, expected):
    monkeypatch.delenv(cores.CORES_VARIABLE, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.available_cores() == expected


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
def test_without_flock_a_folder_still_has_one_run_at_a_time(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as killed:
        marker = tmp_path / ".lock.held"
        marker.write_text(f"{killed.pid} {platform.node()}")
    with locked(tmp_path), pytest.raises(mcc.InputError, match="another mccbench run"), locked(tmp_path):
        pass
    marker.write_text("1 another-node")
    with pytest.raises(mcc.InputError, match="another mccbench run"), locked(tmp_path):
        pass
    os.utime(marker, (0, 0))
    with locked(tmp_path):
        assert marker.read_text("utf-8").startswith(f"{os.getpid()} ")
    assert not marker.exists()
