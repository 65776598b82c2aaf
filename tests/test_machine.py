"""A container's limit on memory is respected, and output that cannot fit is refused before any work."""

import resource
import subprocess
import sys
from pathlib import Path

import pytest
from private_solvers import free_memory

LAYOUTS = {
    "a job under a limited parent": {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "9000\n",
        "sys/fs/cgroup/job/memory.current": "5000\n",
        "sys/fs/cgroup/job/memory.stat": "anon 4000\ninactive_file 1000\n",
    },
    "a container that sees only its own group": {
        "proc/self/cgroup": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000\n",
        "sys/fs/cgroup/memory/memory.usage_in_bytes": "4000\n",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limit_of_a_control_group(layout, tmp_path):
    assert free_memory(tmp_path) > 10**8
    for name, text in LAYOUTS[layout].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_memory(tmp_path) == 5000


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_simulate_refuses_what_a_limit_leaves_no_room_for():
    done = subprocess.run(
        [
            Path(sys.executable).with_name("fim-switch"),
            *["simulate", "--k1", "1", "--k2", "5", "--k3-on", "1", "--k4", "1", "--points", "90000000"],
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9)),
        capture_output=True,
        text=True,
    )
    assert "needs 10.8 GB of memory" in done.stderr and "fewer --trajectories or --points" in done.stderr
