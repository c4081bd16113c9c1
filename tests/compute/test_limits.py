"""The memory limit of a process's own control group, on mock file trees."""

import math

import pytest

from bstats.compute.limits import group_memory

V1 = "31 25 0:27 {} /sys/fs/cgroup/memory rw,nosuid shared:9 - cgroup cgroup rw,memory\n"
V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
OTHER = "32 25 0:28 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
NONE = "9223372036854771712"


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "expected"),
    [
        (
            "0::/slurm/job_7/step_0",
            V2,
            {"slurm/job_7/step_0/memory.max": "max", "slurm/job_7/memory.max": "4000"},
            4000,
        ),
        ("0::/a", V2, {"a/memory.max": "4000", "a/memory.high": "3000", "b/memory.max": "10"}, 3000),
        ("0::/", V2, {"memory.max": "2000"}, 2000),
        ("0::/a", V2, {"a/memory.max": "max"}, math.inf),
        (
            "5:cpu:/x\n4:memory:/slurm/job_7\n0::/",
            V1.format("/") + OTHER,
            {"memory/slurm/job_7/memory.limit_in_bytes": "5000", "memory/memory.limit_in_bytes": NONE},
            5000,
        ),
        ("4:memory:/docker/ab", V1.format("/docker/ab"), {"memory/memory.limit_in_bytes": "6000"}, 6000),
    ],
)
def test_limit(tmp_path, groups, mounts, files, expected):
    tree = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in (tree | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert group_memory(tmp_path) == expected


def test_a_system_without_control_groups(tmp_path):
    assert group_memory(tmp_path) == math.inf
