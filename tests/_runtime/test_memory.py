import pytest

from edfsemi import EdfsemiError
from edfsemi._runtime.memory import memory_limit
from edfsemi.data.size_limits import require_memory


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "1000"}),
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": "1000", "memory.max": "5000"}),
        ("5:cpu:/x\n4:memory:/jobs/7", {"memory/jobs/7/memory.limit_in_bytes": "1000\n"}),
        ("4:memory:/not/mounted", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_both_versions_of_cgroups_are_read(tmp_path, groups, files):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path)[0] == 1000


def test_ulimit_is_seen(monkeypatch):
    resource = pytest.importorskip("resource")
    require_memory("A table", 10**5, 100)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**8, 10**8))
    with pytest.raises(EdfsemiError, match="ulimit"):
        require_memory("A table", 10**5, 100)
