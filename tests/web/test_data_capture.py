"""The example script against the running service, through a link that loses answers."""

import csv
import http.client
import http.server
import importlib.util
import itertools
import threading
import warnings
from contextlib import closing

import pytest

from policystore import PolicyStoreWarning
from tests.manual import ROOT
from tests.trials.running import BLINDED, packing_list, protocol_file


@pytest.fixture
def script(monkeypatch):
    spec = importlib.util.spec_from_file_location("example", ROOT / "examples" / "data_capture.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setattr(module, "WAITS", (0,) * 7)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return module


@pytest.fixture
def lossy(store, service):
    """Every request arrives, but two answers in three are cut off or turned into a 502."""
    address, turns = service.start().removeprefix("http://"), itertools.cycle(["cut", "502", "ok"])

    class Link(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with closing(http.client.HTTPConnection(address)) as onward:
                onward.request(self.command, self.path, body, dict(self.headers))
                answer = onward.getresponse()
                content = answer.read()
            if (turn := next(turns)) != "cut":
                self.send_response_only(502 if turn == "502" else answer.status)
                self.end_headers()
                self.wfile.write(content)

        do_POST = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Link) as link:
        threading.Thread(target=link.serve_forever).start()
        yield f"http://127.0.0.1:{link.server_port}"
        link.shutdown()


def test_it_enrols_and_sends_outcomes_once(store, script, lossy, tmp_path, monkeypatch, capsys):
    warnings.simplefilter("ignore", PolicyStoreWarning)
    packing_list(tmp_path / "kits.csv")
    trials, file = store.trials, tmp_path / "records.csv"
    trials.start(protocol_file(tmp_path, "rpw:n=9", BLINDED))
    token = store.tokens.create("data capture", role="site", site="Leeds", trials=["main"])
    monkeypatch.setenv("POLICYSTORE_TOKEN", token.token)
    rows = "".join(f"LEE-00{n},{'no' if n == 4 else 'yes'},,Alive\n" for n in range(1, 5))
    file.write_text(f"patient,eligible,allocation,outcome\n{rows}")

    assert script.main(lossy, "main", file) == 0
    kits = [row["allocation"] for row in csv.DictReader(file.read_text().splitlines())]
    assert kits == [*(each.kit for each in trials.patients("main")), ""]
    trials.record("main", "LEE-001", "Alive", actor="Ann")
    trials.record("main", "LEE-002", "Died", actor="Ann")
    for _ in range(2):
        assert script.main(lossy, "main", file) == 1
        assert "LEE-002: the two entries" in capsys.readouterr().err
        standing = [(each.outcome, each.verification) for each in trials.patients("main")]
        assert standing == [(1, None), (None, "mismatch"), (None, "awaited")]
        assert trials.audit("main").events == 10
