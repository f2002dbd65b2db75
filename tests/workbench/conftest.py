import json
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
from helpers import start


class Workbench(NamedTuple):
    url: str
    folder: Path

    def request(self, method, path, body=None, **headers):
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    @property
    def token(self):
        return self.url.partition("token=")[2]

    def post(self, action, **fields):
        return self.request("POST", f"/api/{action}", json.dumps(fields), Authorization=f"Bearer {self.token}")

    def ask(self, action, **fields):
        status, text = self.post(action, **fields)
        assert status == 200, text
        return json.loads(text)


@pytest.fixture
def workbench(tmp_path):
    (folder := tmp_path / "work").mkdir()
    with start("serve", folder) as process:
        try:
            yield Workbench(process.stdout.readline().strip(), folder)
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()
