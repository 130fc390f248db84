"""A small HTTP client for Ray's job server.

Ray's own client has no time limits, and takes seconds to import.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter, Retry

from hydrotune.compat.ray_internals import PACKAGE_NAME_PREFIX
from hydrotune.errors import InputError, option
from hydrotune.jobs.job_files import Unreachable

MAX_UPLOAD_BYTES = 100 * 2**20
"""The largest upload that Ray's job server accepts."""
_CONNECT_SECONDS = 4
_FIRST_ANSWER_SECONDS = 6
_ANSWER_SECONDS = 120
_QUICK_RETRIES = Retry(
    total=2,
    connect=0,  # the address is most likely wrong
    allowed_methods=None,  # every request of `JobsApi` may be repeated
    status_forcelist=(502, 503, 504),
    backoff_factor=0.25,
    respect_retry_after_header=False,
    raise_on_status=False,
)
"""These carry any command over one dropped connection or one error of a proxy."""
_REQUEST_KEY = "hydrotune_request"


def checked_address(address: str) -> str:
    """Return the user's address of a job server as a URL, or raise if it cannot be one."""
    if "@" in address or "?" in address:
        raise InputError(
            f"{option('address')} takes no credentials. Put the token in RAY_AUTH_TOKEN."
        )
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"http://{address}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts.geturl().rstrip("/")
    raise InputError(
        f"{option('address')} {address}: give Ray's job server, as in http://HOST:8265."
    )


def auth_token() -> str | None:
    """Return the user's token for Ray, from the places where Ray itself looks."""
    if token := os.environ.get("RAY_AUTH_TOKEN"):
        return token.strip()
    with suppress(OSError, RuntimeError, UnicodeError):
        path = os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token"
        return Path(path).expanduser().read_text().strip()
    return None


class JobsApi:
    """A connection to Ray's job server. Making one checks the address and the token.

    In this class a job is one of Ray's jobs, and a `submission_id` is its name.

    Args:
        address: The server's URL, from `checked_address`.

    Attributes:
        auth_headers: The HTTP headers that carry the user's token, if there is one.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self._session = requests.Session()
        self._session.mount(address, HTTPAdapter(max_retries=_QUICK_RETRIES))
        self.auth_headers: dict[str, str] = {}
        if token := auth_token():
            if not (token.isascii() and token.isprintable()):
                raise InputError("RAY_AUTH_TOKEN holds characters that no token has. Set it again.")
            self.auth_headers["Authorization"] = f"Bearer {token}"
            self._session.auth = self._with_token  # a plain header would give way to ~/.netrc
        version = self._request("GET", "version", seconds=_FIRST_ANSWER_SECONDS)
        if not (isinstance(version, dict) and "ray_version" in version):
            raise InputError(self._with_advice("it is not Ray's job server"))
        # The server gives its version to anyone. Asking about any job makes it check the token.
        self._request("GET", "jobs/hydrotune", seconds=_FIRST_ANSWER_SECONDS)

    def jobs(self) -> list[dict[str, Any]]:
        """Return Ray's description of every job that it knows."""
        jobs = self._request("GET", "jobs/")
        if not isinstance(jobs, list):  # a proxy has answered in the server's place
            raise Unreachable(self._with_advice("the answer is not Ray's list of jobs"))
        return jobs

    def job(self, submission_id: str) -> dict[str, Any] | None:
        """Return Ray's description of a job, or None if it knows no such job."""
        return self._request("GET", f"jobs/{submission_id}")

    def log(self, submission_id: str) -> str:
        """Return what a job has printed so far."""
        answer = self._request("GET", f"jobs/{submission_id}/logs") or {}
        return answer.get("logs", "")

    def upload(self, archive: bytes) -> str:
        """Store a zip file on the cluster, and return its URI, for a job's `working_dir`."""
        name = f"{PACKAGE_NAME_PREFIX}{hashlib.sha256(archive).hexdigest()[:16]}.zip"
        self._request("PUT", f"packages/gcs/{name}", data=archive)
        return f"gcs://{name}"

    def upload_secret(self, content: bytes) -> str:
        """Store bytes in the memory of the cluster's head for 10 minutes, and return their URI."""
        name = f"{PACKAGE_NAME_PREFIX}{uuid.uuid4().hex}.zip"
        self._request("PUT", f"packages/gcs/{name}", data=content)
        self._request("GET", f"packages/gcs/{name}")  # asking for it makes Ray delete it in time
        return f"gcs://{name}"

    def start(self, submission_id: str, entrypoint: str, runtime_env: dict[str, Any]) -> bool:
        """Start a job that runs the shell command `entrypoint` on the head.

        Returns:
            False if someone else has started a job of this name.
        """
        metadata = {_REQUEST_KEY: uuid.uuid4().hex}
        job = {"submission_id": submission_id, "entrypoint": entrypoint, "runtime_env": runtime_env}
        try:
            self._request("POST", "jobs/", json=job | {"metadata": metadata})
        except InputError:  # the request may have arrived, and only its answer have been lost
            if existing := self.job(submission_id):
                return existing.get("metadata") == metadata
            raise
        return True

    def stop(self, submission_id: str) -> None:
        self._request("POST", f"jobs/{submission_id}/stop")

    def delete(self, submission_id: str) -> None:
        self._request("DELETE", f"jobs/{submission_id}")

    def _request(
        self, method: str, path: str, seconds: float = _ANSWER_SECONDS, **body: Any
    ) -> Any:
        """Return the JSON of the server's answer, or None if the answer is a 404 or not JSON."""
        try:
            response = self._session.request(
                method,
                f"{self.address}/api/{path}",
                timeout=(_CONNECT_SECONDS, seconds),
                allow_redirects=False,
                **body,
            )
        except requests.RequestException as error:
            problem = f"no job server answers there ({type(error).__name__})"
            raise Unreachable(self._with_advice(problem)) from None
        status = response.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            problem = "refuses this token" if self._session.auth else "needs a token"
            raise InputError(f"{self.address} {problem}. Set RAY_AUTH_TOKEN to the cluster's.")
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            raise InputError(f"{self.address} refuses an upload of this size. Send fewer files.")
        is_temporary = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in (
            HTTPStatus.REQUEST_TIMEOUT,
            HTTPStatus.TOO_MANY_REQUESTS,
        )
        # Another error for "version" means that the server is not Ray's, which `__init__` reports.
        if is_temporary or (
            status not in (HTTPStatus.OK, HTTPStatus.NOT_FOUND) and path != "version"
        ):
            lines = response.text.strip().splitlines() or [""]
            error_class = Unreachable if is_temporary else InputError
            raise error_class(f"{self.address} answered {status}: {lines[-1][:300]}")
        with suppress(ValueError):
            return response.json() if response.ok else None
        return None

    def _with_advice(self, problem: str) -> str:
        return (
            f"{self.address}: {problem}. Check the address, whose port is 8265 by default, and "
            "that the head has ray[default] and listens where you can reach it."
        )

    def _with_token(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers.update(self.auth_headers)
        return request
