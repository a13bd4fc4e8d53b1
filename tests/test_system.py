"""Systems that lack POSIX's modules, and containers that limit cores and memory."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from policystore import system
from policystore.compiler import cores

ROOT = Path(__file__).parents[1]
FROZEN = ROOT / "tests" / "frozen" / "0.1.0"
SCRIPT = """
import sys
sys.modules["fcntl"] = sys.modules["pwd"] = sys.modules["resource"] = None
import policystore

assert policystore.open_policy(sys.argv[1]).action(1, 0, 0, 1) == "A"
assert policystore.audit_bundle(sys.argv[2]).ok
with policystore.connect() as store:
    store.trials.create("pilot", "crdp:T=8")
    store.trials.allocate("pilot", "001")
    assert store.trials.audit("pilot").allocations == 1
for name in policystore.__all__:
    getattr(policystore, name)
"""


def test_without_fcntl_pwd_and_resource(store, monkeypatch):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.delenv(name, raising=False)
    store.solve("crdp:T=8")
    files = FROZEN / "exported.h5", FROZEN / "bundle-crdp.zip"
    subprocess.run([sys.executable, "-c", SCRIPT, *files], check=True)


def test_one_module_imports_them():
    sources = [*ROOT.glob("policystore/**/*.py"), *ROOT.glob("workers/*.py")]
    pattern = re.compile(r"^ *(import|from) (fcntl|pwd|resource)\b", re.MULTILINE)
    assert [each.name for each in sources if pattern.search(each.read_text())] == ["system.py"]


GB = 10**9
VERSION_2 = {
    "membership": "0::/job/step",
    "job/cpu.max": "50000 100000",
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
    "job/memory.max": f"{3 * GB}",
    "job/memory.current": f"{3 * GB}",
    "job/memory.stat": f"anon {GB}\nactive_file {GB // 10}\ninactive_file {GB // 10}",
}
# Without a namespace of its own a container is told its path on the host, but has its group on top.
VERSION_1 = {
    "membership": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc",
    "cpu,cpuacct/cpu.cfs_quota_us": "100000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": f"{GB}",
    "memory/memory.usage_in_bytes": f"{GB}",
    "memory/memory.stat": f"total_active_file 0\ntotal_inactive_file {GB // 5}",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["v1", "v2"])
def test_a_containers_limits_count_with_what_others_in_it_use(files, tmp_path, monkeypatch, cli):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(system, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(system, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(system, "processor_quota", system.processor_quota.__wrapped__)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert (cores(), system.free_memory()) == (1, GB // 5)
    assert "200 MB is free" in cli("evaluate", "crdp:T=900", "--theta", "0.3,0.6").error
    assert "of memory is available" in cli("solve", "dp:T=2000").error
