"""Servers on a port of this machine that the system picks: in a thread, or as the command itself."""

import http.client
import json
import re
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

import pytest
import uvicorn

from fasc_gpu.explorer.routes import make_app
from fasc_gpu.explorer.server import listen
from fasc_gpu.explorer.workspace import Workspace
from tests.campaign.conftest import campaign, made, table  # noqa: F401


class Client:
    def __init__(self, address):
        self.address, self.port, self.root = address, urlsplit(address).port, urlsplit(address).path

    def request(self, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def ask(self, request, status=200, /, **given):
        found, body, _ = self.request(f"{self.root}api/{request}", json.dumps(given))
        assert found == status, body
        return json.loads(body)

    def wait(self, condition=lambda status: status["job"]["state"] not in ("running", "cancelling")):
        deadline = time.monotonic() + 120
        while not condition(status := self.ask("status")):
            assert time.monotonic() < deadline, status
            time.sleep(0.02)
        return status


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setattr("fasc_gpu.campaign.export.write_pictures", lambda *given: None)  # which takes long
    running = []

    def start(subject):
        listener = listen(0)
        server = uvicorn.Server(
            uvicorn.Config(make_app(Workspace(subject), "secret"), ws="none", log_config=None)
        )
        running.append((server, thread := threading.Thread(target=server.run, args=([listener],))))
        client = Client(f"http://127.0.0.1:{listener.getsockname()[1]}/secret/")
        thread.start()
        return client

    yield start
    for server, _ in running:
        server.should_exit = True
    for _, thread in running:
        thread.join()


@pytest.fixture
def command():
    running = []

    def start(*words):
        words = [sys.executable, "-m", "fasc_gpu", "explore", *map(str, words), "--no-browser", "--port", "0"]
        running.append(process := subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
        client = Client(re.fullmatch(r"Open (\S+)\n", process.stdout.readline())[1])
        client.process, client.tunnel = process, process.stdout.readline()
        return client

    yield start
    for process in running:
        process.kill()
        process.communicate()
