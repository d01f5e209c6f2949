import socket

import psutil
import pytest

from fasc_gpu.explorer.guard import MOST_BYTES
from fasc_gpu.explorer.server import listen

UNDO = b'{"revision": 1, "action": "undo"}'


def test_nothing_is_answered_without_the_token_or_for_another_host_or_page(serve, campaign):
    campaign.assign([0], "mine")
    client = serve(campaign)
    for path in ("", "main.js", "plotly.min.js", "report.html", "api/status", "api/edit"):
        body = UNDO if path.startswith("api") else None
        for root in ("/", "/secre/", "/secrets/", "//secret/", "/%C3%A9/"):
            assert client.request(root + path, body)[0] == 403
        for host in ("example.test", "127.0.0.1.example.test", "localhost@example.test", ""):
            assert client.request(client.root + path, body, Host=host)[0] == 403
        for origin in ("http://example.test", "null", f"http://127.0.0.1:{client.port + 1}"):
            assert client.request(client.root + path, body, Origin=origin)[0] == 403
    assert client.ask("status")["revision"] == 1
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    status, _, headers = client.request(f"{client.root}api/edit", UNDO, **tunnel)
    assert (status, client.ask("status")["revision"]) == (200, 2)
    assert "default-src 'none'; script-src 'self'" in headers["content-security-policy"]


def test_only_the_page_and_the_report_are_served(serve, campaign, tmp_path):
    client = serve(campaign)
    for path in ("edits.jsonl", "../routes.py", "..%2Froutes.py", "%2E%2E/routes.py", "report.html"):
        assert client.request(client.root + path)[0] == 404
    for name in ("close", "_open", "report", "__init__"):
        assert client.request(f"{client.root}api/{name}", b"{}")[0] == 404
    assert client.request(f"{client.root}api/edit")[0] == 405
    assert client.request(f"{client.root}main.js")[2]["content-type"].startswith("text/javascript")
    (tmp_path / "private").write_text("private")
    (report := campaign.folder / "report.html").symlink_to(tmp_path / "private")
    assert client.request(f"{client.root}report.html")[0] == 404
    report.unlink()
    report.write_text("ours")
    _, body, headers = client.request(f"{client.root}report.html")
    assert (body, headers["content-security-policy"].split(";")[0]) == (b"ours", "sandbox")
    for options in ({"checkpoint": str(tmp_path / "written")}, {"init": str(tmp_path / "private")}):
        assert "cannot set" in client.ask("recluster", 400, revision=0, chosen={}, options=options)["problem"]
    client.ask("export", 400, name="census", kind="csv", path=str(tmp_path / "written"))
    client.ask("export", 400, name="census", kind="csv/../../written")
    assert not (tmp_path / "written").exists()


def test_oversized_and_malformed_requests_are_refused(serve, campaign):
    client = serve(campaign)
    path = f"{client.root}api/look"
    assert client.request(path, b"", Content_Length=str(MOST_BYTES + 1))[0] == 413  # before any of it is sent
    assert client.request(path, b"0\r\n\r\n", Transfer_Encoding="chunked")[0] == 411
    for body in (b"{", b"[]", b"\xff", b"[" * 100_000, b'{"chosen": 3}', b'{"other": 1}'):
        assert client.request(path, body)[0] == 400
    for query, problem in (
        ("true or " * 2000 + "true", "at most 10,000 characters"),
        ("(" * 99 + "true" + ")" * 99, "nested"),
        (" + ".join(["rel(1:999)"] * 99) + " > 0", "over 10 times"),
        ("__import__('os')", "no function"),
    ):
        assert problem in client.ask("check", query=query)["problem"]
        assert problem in client.ask("look", 400, chosen={"where": query})["problem"]
        assert (
            problem
            in client.ask("edit", 400, revision=0, action="merge", chosen={"selection": query})["problem"]
        )


def test_it_listens_on_the_loopback_alone_and_names_a_port_that_is_taken():
    with listen(0) as listener:
        port = listener.getsockname()[1]
        [own] = (c for c in psutil.Process().net_connections() if c.laddr.port == port)
        assert (own.family, own.laddr.ip) == (socket.AF_INET, "127.0.0.1")
        with pytest.raises(ValueError, match=f"Port {port} cannot be used"):
            listen(port)
