"""The core that decimux serves, through its REST API."""

import http.client
import json
import time
from typing import Any
from urllib.parse import urlencode, urlsplit

Json = Any

TARGET = "/api/v1/targets/t"
# Only a failing test waits this long.
PATIENCE_SECONDS = 60


class RefusedError(Exception):
    """The server has answered with an error."""


class Core:
    def __init__(self, url: str) -> None:
        self.connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_SECONDS)

    def request(self, method: str, path: str, body: Json = None) -> Json:
        is_json = isinstance(body, dict)
        kind = "application/json" if is_json else "application/octet-stream"
        headers = {"Decimux-User": "versus", "Content-Type": kind}
        self.connection.request(method, TARGET + path, json.dumps(body).encode() if is_json else body, headers)
        response = self.connection.getresponse()
        answer = json.loads(response.read() or "null")
        if response.status >= 300:
            raise RefusedError(answer["detail"])
        return answer

    def send(self, method: str, path: str, body: Json = None, **query: Json) -> Json:
        return self.request(method, f"/cores/cpu/{path}?{urlencode(query)}", body)

    def get(self, path: str, **query: Json) -> Json:
        return self.send("GET", path, **query)

    def move(self, path: str, body: Json) -> Json:
        """Resumes or steps, and gives the stop that follows."""
        self.send("POST", path, body)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (core := self.request("GET", "")["cores"][0])["state"] != "stopped":
            if time.monotonic() > deadline:
                raise TimeoutError(f"the core has not stopped after {path} {body}")
            time.sleep(0.002)
        return core["stop"]
