"""Sends a plan that has been checked here to a cluster, unless it is running there already."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from hydrotune.errors import InputError, warn
from hydrotune.jobs import on_ray
from hydrotune.jobs.bundle import Bundle, job_id
from hydrotune.jobs.job_files import JOBS, LIVE, RECORD_FILE, JobRecord, JobSpec
from hydrotune.jobs.on_slurm import OnSlurm, batch_script
from hydrotune.jobs.ray_api import JobsApi
from hydrotune.results.files import disk_errors, write_value
from hydrotune.running.origin import Origin
from hydrotune.running.plan import Plan
from hydrotune.tracking.store import NO_TRACKING, has_password, redact, resolve_uri, sqlite_path

_ON_NODE = "${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}/"


@dataclass(frozen=True)
class Submission:
    plan: Plan
    origin: Origin
    out: str | None
    tracking_uri: str | None
    include: Sequence[str | Path]
    quiet: bool
    say: Callable[[str], None]

    def to_ray(self, api: JobsApi, packages: Sequence[str]) -> str:
        wheels = {name: Path(name).absolute() for name in packages if Path(name).is_file()}
        for name in set(packages) - set(wheels):
            if not re.fullmatch(r"\w[ -~]*", name) or redact(name, name * ("://" in name)) != name:
                raise InputError(
                    "--package takes a requirement such as 'xgboost>=3', or a wheel's path, and "
                    "no credentials."
                )
        bundle = Bundle.of(self.plan, [*self.include, *wheels.values()])
        needs = [_ON_NODE + bundle.name(wheels[n]) if n in wheels else n for n in packages]
        uri = _without_secrets(self.tracking_uri and resolve_uri(self.tracking_uri))
        if uri and sqlite_path(uri):
            raise InputError(
                f"the cluster cannot write to {uri}, a file here. Give a server, or drop "
                "--tracking-uri and use `hydrotune fetch` and then `hydrotune sync`."
            )
        if not uri and not sqlite_path(here := resolve_uri(None)) and here != NO_TRACKING:
            uri = _without_secrets(here)
        order = self._order(bundle, self.out, uri)
        archive = on_ray.zipped(bundle, order)

        record, clusters_store = on_ray.survey(api, order.id, self.out)
        scheduler = on_ray.OnRay(api, record)
        self._note(record)
        if scheduler.standing().state in LIVE or not scheduler.start(archive, order, needs):
            _already(record)
        else:
            self._announce(record, f"the head of {api.address}", uri or clusters_store)
        return record.id

    def to_slurm(
        self, nodes: int, cpus: int | None, options: Sequence[str], start: bool
    ) -> tuple[str, str]:
        """The job's id, and its script."""
        bundle, uri = Bundle.of(self.plan, self.include), resolve_uri(self.tracking_uri)
        # Slurm passes this environment on, so a store that is named there need not be written down.
        inherited = not self.tracking_uri and uri == os.environ.get("MLFLOW_TRACKING_URI")
        order = self._order(bundle, self.out, None if inherited else _without_secrets(uri))
        out = str(Path(self.out or f"results/{order.id}").expanduser().absolute())
        record, order = JobRecord(order.id, out, None), replace(order, out=out)
        scheduler, script = OnSlurm(record), batch_script(record, nodes, cpus, options)
        with disk_errors(record.home):
            record.home.mkdir(parents=True, exist_ok=True)
            with FileLock(record.home / ".lock"):
                if scheduler.standing().state in LIVE:
                    _already(record)
                    return record.id, script
                scheduler.stage(bundle, order, script)
                if start:
                    scheduler.start()
                    self._announce(record, "Slurm's nodes", redact(uri, uri))
                self._note(record)
        return record.id, script

    def _order(self, bundle: Bundle, out: str | None, uri: str | None) -> JobSpec:
        paths = bundle.name(bundle.experiment), bundle.name(Path.cwd())
        origin = self.origin.command, self.origin.commit
        return JobSpec(job_id(self.plan, out), *paths, out, uri, self.quiet, *origin)

    def _note(self, record: JobRecord) -> None:
        with disk_errors(JOBS):
            write_value(record.home / RECORD_FILE, record)
            (JOBS.parent / ".gitignore").write_text("*\n")

    def _announce(self, record: JobRecord, where: str, store: str) -> None:
        self.say(f"Job {record.id} writes to {record.out}, on {where}.")
        if store and store != NO_TRACKING:
            self.say(f"Its trials are tracked in MLflow at {store}.")
        else:
            self.say(
                "Its trials are not tracked in MLflow while it runs. For that, afterwards: "
                f"hydrotune fetch {record.id} --out DIR && hydrotune sync DIR"
            )


def _already(record: JobRecord) -> None:
    warn(
        f"job {record.id} is under way, with the options that it was given, so no second one is "
        "started. To change them, stop it and submit it again."
    )


def _without_secrets(uri: str | None) -> str | None:
    if uri and has_password(uri):
        raise InputError(
            "a job stores its tracking URI, so that must hold no password. Set it on the cluster, "
            "in MLFLOW_TRACKING_PASSWORD, MLFLOW_TRACKING_TOKEN or PGPASSWORD."
        )
    return uri
