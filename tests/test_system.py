"""What needs no embedded server needs no module that only POSIX systems have."""

import re
import subprocess
import sys
from pathlib import Path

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
