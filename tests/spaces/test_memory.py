"""The limits on a run's memory."""

from hdg_burgers.spaces.memory import cgroup_limits


def test_the_tightest_memory_limit_on_the_path_counts(tmp_path):
    files = {
        "proc/self/cgroup": "4:cpu:/other\n0::/slurm/job/step",
        "sys/fs/cgroup/slurm/memory.max": "900",
        "sys/fs/cgroup/slurm/job/memory.max": "500",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max",
        "sys/fs/cgroup/other/memory.max": "100",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_limits(tmp_path)) == 500
