"""Sends a checked experiment to a Ray or Slurm cluster, unless it is running there already."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from hydrotune.errors import InputError, option, warn
from hydrotune.jobs.batch_script import BatchScript
from hydrotune.jobs.bundle import Bundle, job_id
from hydrotune.jobs.job_files import (
    JOBS_FOLDER,
    RECORD_FILE,
    JobRecord,
    JobSpec,
    find_record,
    known_jobs,
)
from hydrotune.jobs.on_ray import RayScheduler, check_head, zip_job_files
from hydrotune.jobs.on_slurm import SlurmScheduler
from hydrotune.jobs.ray_api import JobsApi
from hydrotune.jobs.sbatch_options import SbatchOptions
from hydrotune.jobs.slurm_resources import resource_directives
from hydrotune.operating_system import IS_WINDOWS
from hydrotune.results.files import disk_errors, write_value
from hydrotune.running.plan import Plan
from hydrotune.running.provenance import Provenance
from hydrotune.tracking.store import NO_TRACKING, has_password, redact, resolve_uri, sqlite_path

_JOB_FILES_ON_NODE = "${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}/"
"""In a requirement, Ray replaces this with the folder where it has unpacked the job's files."""


@dataclass(frozen=True)
class Submission:
    """An experiment that is ready to be sent, with the options that Ray and Slurm share.

    Attributes:
        plan: The experiment, as it was checked on this machine.
        provenance: The command that submits it, and the Git commit of the user's code.
        out: The output folder on the cluster. None is a folder named after the job.
        tracking_uri: The MLflow store, if the user gave one.
        include: Files, folders or patterns that the objective reads without naming them.
        variables: The names of the environment variables to pass to the job.
        quiet: Whether to leave progress out of the job's log.
        say: Shows a line to the user.
    """

    plan: Plan
    provenance: Provenance
    out: str | None
    tracking_uri: str | None
    include: Sequence[str | Path]
    variables: Sequence[str]
    quiet: bool
    say: Callable[[str], None]

    def to_ray(self, api: JobsApi, packages: Sequence[str]) -> str:
        """Submit the job to Ray, and return its id.

        Args:
            api: The cluster's job server.
            packages: Requirements, or paths of wheels, to install on the nodes.
        """
        wheels = {name: Path(name).absolute() for name in packages if Path(name).is_file()}
        for name in packages:
            if name not in wheels:
                _check_requirement(name)
        bundle = Bundle.of(self.plan, [*self.include, *wheels.values()])
        requirements = [
            _JOB_FILES_ON_NODE + bundle.name(wheels[name]) if name in wheels else name
            for name in packages
        ]
        uri = self._tracking_uri_for_ray()
        spec = self._spec(bundle, uri)
        archive = zip_job_files(bundle, spec)

        record, clusters_uri = check_head(api, spec.id, self.out)
        scheduler = RayScheduler(api, record)
        _save_record(record)
        if not scheduler.status().is_active and scheduler.start(archive, spec, requirements):
            self._announce(record, f"the head of {api.address}", uri or clusters_uri)
        else:
            _warn_already_active(record)
        return record.id

    def to_slurm(
        self, nodes: int, cpus: int | None, options: Sequence[str], start: bool
    ) -> tuple[str, str]:
        """Submit the job to Slurm, and return its id and its batch script.

        Args:
            nodes: How many nodes to ask for.
            cpus: The cores on each node. None asks for whole nodes.
            options: More options for sbatch.
            start: False prepares the job's files, but leaves it to the user to submit the script.
        """
        if IS_WINDOWS:
            raise InputError(
                "a Slurm job needs the cluster's own file system, so it cannot be submitted from "
                "Windows. Submit it on the cluster's login node, or give the "
                f"{option('address')} of a Ray cluster."
            )
        users_options = SbatchOptions(options)
        resources = resource_directives(self.plan.loaded.experiment.resources, cpus, users_options)
        bundle = Bundle.of(self.plan, self.include)
        uri = resolve_uri(self.tracking_uri)
        spec = self._spec(bundle, uri)
        if has_password(uri) and not self.tracking_uri:
            # Slurm passes the variable that names this store, so it need not be written down.
            variables = [*spec.variables, "MLFLOW_TRACKING_URI"]
            spec = replace(spec, tracking_uri=None, variables=variables)
        else:
            _refuse_password(uri)
        out = str(Path(self.out or f"results/{spec.id}").expanduser().absolute())
        spec = replace(spec, out=out)
        record = JobRecord(spec.id, out, address=None)
        scheduler = SlurmScheduler(record)
        script = BatchScript.of(
            record,
            nodes=nodes,
            resources=resources,
            options=users_options,
            variables=spec.variables,
        )
        with disk_errors(record.folder):
            record.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(record.folder / ".lock"):
                if scheduler.status().is_active:
                    _warn_already_active(record)
                    return record.id, script.text
                scheduler.stage(bundle, spec, script.text)
                if start:
                    scheduler.start(script)
                    self._announce(record, "Slurm's nodes", redact(uri, uri))
                _save_record(record)
        return record.id, script.text

    def _tracking_uri_for_ray(self) -> str | None:
        """Return the MLflow store for a Ray job, or None to leave the choice to the cluster."""
        if not self.tracking_uri:
            default = resolve_uri(None)
            if default == NO_TRACKING or sqlite_path(default):
                return None
            _refuse_password(default)
            return default
        uri = resolve_uri(self.tracking_uri)
        _refuse_password(uri)
        if sqlite_path(uri):
            raise InputError(
                f"the cluster cannot write to {uri}, a file here. Give a server, or drop "
                f"{option('tracking_uri')} and use `hydrotune fetch` and then `hydrotune sync`."
            )
        return uri

    def _job_id(self) -> str:
        """Return the job's id. With `keep_trials`, an edited experiment keeps its last job's."""
        own_id = job_id(self.plan, self.out)
        known = known_jobs()
        if self.out or own_id in known or not self.plan.loaded.experiment.keep_trials:
            return own_id
        name = own_id.rpartition("-")[0]
        same_name = [each for each in known if each.rpartition("-")[0] == name]
        in_default_folder = [each for each in same_name if Path(find_record(each).out).name == each]
        return in_default_folder[-1] if in_default_folder else own_id

    def _spec(self, bundle: Bundle, tracking_uri: str | None) -> JobSpec:
        return JobSpec(
            id=self._job_id(),
            experiment=bundle.name(bundle.experiment),
            working_folder=bundle.name(Path.cwd()),
            out=self.out,
            tracking_uri=tracking_uri,
            quiet=self.quiet,
            command=self.provenance.command,
            commit=self.provenance.commit,
            variables=list(self.variables),
        )

    def _announce(self, record: JobRecord, machine: str, tracking_uri: str) -> None:
        self.say(f"Job {record.id} writes to {record.out}, on {machine}.")
        if tracking_uri and tracking_uri != NO_TRACKING:
            self.say(f"Its trials are tracked in MLflow at {tracking_uri}.")
        else:
            self.say(
                "Its trials are not tracked in MLflow while it runs. To add them afterwards: "
                f"hydrotune fetch {record.id} --out DIR && hydrotune sync DIR"
            )


def _save_record(record: JobRecord) -> None:
    """Store what later commands need to find the job, in a folder that Git ignores."""
    with disk_errors(JOBS_FOLDER):
        write_value(record.folder / RECORD_FILE, record)
        (JOBS_FOLDER.parent / ".gitignore").write_text("*\n")


def _warn_already_active(record: JobRecord) -> None:
    warn(
        f"job {record.id} is already waiting or running, so no second one is started. It keeps "
        "the options that it was given. To change them, stop it and submit it again."
    )


def _check_requirement(requirement: str) -> None:
    """Refuse text that pip would take for an option, and credentials, which Ray would store."""
    is_plain_text = re.fullmatch(r"\w[ -~]*", requirement)
    has_credentials = "://" in requirement and redact(requirement, requirement) != requirement
    if not is_plain_text or has_credentials:
        raise InputError(
            "a package must be a requirement such as 'xgboost>=3', or a wheel's path, with no "
            "credentials."
        )


def _refuse_password(tracking_uri: str) -> None:
    if has_password(tracking_uri):
        raise InputError(
            "a job stores its tracking URI, so that must hold no password. Put it in "
            "MLFLOW_TRACKING_PASSWORD, MLFLOW_TRACKING_TOKEN or PGPASSWORD, and pass that with "
            f"{option('env')}."
        )
