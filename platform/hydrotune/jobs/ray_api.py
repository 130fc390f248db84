"""Ray's Jobs API over HTTP. Ray's own client has no time limits, and takes seconds to import."""

import hashlib
import os
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from hydrotune.errors import InputError

MOST_UPLOAD_BYTES = 100 * 2**20
"""Ray's server takes no more."""
_CONNECT_SECONDS, _GREETING_SECONDS, _ANSWER_SECONDS = 4, 6, 120


class Refused(InputError):
    """The server answered, with an error."""


def checked_address(address: str) -> str:
    if "@" in address or "?" in address:
        raise InputError("--address takes no credentials. Put the token in RAY_AUTH_TOKEN.")
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"http://{address}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts.geturl().rstrip("/")
    raise InputError(f"--address {address}: give Ray's job server, as in http://HOST:8265.")


def token() -> str | None:
    """From where Ray itself looks."""
    if given := os.environ.get("RAY_AUTH_TOKEN"):
        return given.strip()
    with suppress(OSError, RuntimeError, UnicodeError):
        path = os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token"
        return Path(path).expanduser().read_text().strip()
    return None


class JobsApi:
    def __init__(self, address: str) -> None:
        self.address, self._session = address, requests.Session()
        if secret := token():
            if not (secret.isascii() and secret.isprintable()):
                raise InputError("RAY_AUTH_TOKEN holds characters that no token has. Set it again.")
            self._session.auth = lambda request: _bearing(request, secret)
        try:
            self._call("GET", "version", seconds=_GREETING_SECONDS)["ray_version"]
            self._call("GET", "jobs/hydrotune", seconds=_GREETING_SECONDS)  # it asks for the token
        except (TypeError, KeyError):
            raise self._not_ray("it is not Ray's job server") from None

    def jobs(self) -> list[dict[str, Any]]:
        return self._call("GET", "jobs/")

    def job(self, submission: str) -> dict[str, Any] | None:
        return self._call("GET", f"jobs/{submission}")

    def log(self, submission: str) -> str:
        return (self._call("GET", f"jobs/{submission}/logs") or {}).get("logs", "")

    def upload(self, archive: bytes) -> str:
        name = f"_ray_pkg_{hashlib.sha256(archive).hexdigest()[:16]}.zip"
        self._call("PUT", f"packages/gcs/{name}", data=archive)
        return f"gcs://{name}"

    def start(self, submission: str, entrypoint: str, runtime_env: dict[str, Any]) -> None:
        fields = {"submission_id": submission, "entrypoint": entrypoint, "runtime_env": runtime_env}
        self._call("POST", "jobs/", json=fields)

    def stop(self, submission: str) -> None:
        self._call("POST", f"jobs/{submission}/stop")

    def delete(self, submission: str) -> None:
        self._call("DELETE", f"jobs/{submission}")

    def _call(self, method: str, path: str, seconds: float = _ANSWER_SECONDS, **body: Any) -> Any:
        """None for what is not there."""
        try:
            answer = self._session.request(
                method,
                f"{self.address}/api/{path}",
                timeout=(_CONNECT_SECONDS, seconds),
                allow_redirects=False,
                **body,
            )
        except requests.RequestException as error:
            raise self._not_ray(f"no job server answers there ({type(error).__name__})") from None
        status = answer.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            what = "refuses this token" if self._session.auth else "needs a token"
            raise InputError(f"{self.address} {what}. Set RAY_AUTH_TOKEN to the cluster's.")
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise InputError(f"{self.address} refuses an upload of this size. Send fewer files.")
        if status not in (HTTPStatus.OK, HTTPStatus.NOT_FOUND) and path != "version":
            last = (answer.text.strip().splitlines() or [""])[-1][:300]
            raise Refused(f"{self.address} answered {status}: {last}")
        with suppress(ValueError):
            return answer.json() if answer.ok else None
        return None

    def _not_ray(self, why: str) -> InputError:
        return InputError(
            f"{self.address}: {why}. Check the address, whose port is 8265 by default, and that "
            "the head has ray[default] and listens where you can reach it."
        )


def _bearing(request: Any, secret: str) -> Any:
    request.headers["Authorization"] = f"Bearer {secret}"
    return request
