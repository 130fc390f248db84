"""A Ray cluster and an MLflow server, started by docker/'s scripts in network namespaces."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hydrotune
from processes import Family
from support import ROOT, wait_for

HEAD = "10.77.0.1"
ADDRESS, MLFLOW = f"{HEAD}:6379", "http://127.0.0.1:5000"


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


def ended(family, code=0):
    assert family.process.wait(400) == code, family.log.read_text()
    return family.log.read_text()


def same_as_local(experiment, out):
    hydrotune.run(experiment, workers=0, out="local-" + out, tracking_uri="none")
    return Path(out, "trials.csv").read_text() == Path("local-" + out, "trials.csv").read_text()


class Cluster(contextlib.ExitStack):
    """With `apart`, each worker is a host of its own, to which the folder `hidden` looks empty."""

    def __init__(self, apart, hidden):
        super().__init__()
        self._apart, self._hidden, self._workers = apart, hidden, 0
        self._name = f"ht{secrets.token_hex(3)}"
        self._home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ht")))
        self._home.chmod(0o755)
        self.database = f"postgresql://postgres@/postgres?host={self._home}/pg"
        self.environment = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(self._home),
            "RAY_TMPDIR": str(self._home),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_HEAD": ADDRESS,
            "MLFLOW_BACKEND_STORE_URI": self.database,
            "MLFLOW_ARTIFACTS": str(self._home / "artifacts"),
            "MLFLOW_WORKERS": "1",
        }

    def __enter__(self):
        head = self._host(self._name)
        ip("-n", head, "link", "add", "switch", "type", "bridge")
        ip("-n", head, "address", "add", f"{HEAD}/24", "dev", "switch")
        ip("-n", head, "link", "set", "switch", "up")
        return self

    def start_ray(self, *options):
        ray = self.spawn("head", [ROOT / "docker/head.sh", f"--node-ip-address={HEAD}", *options])
        wait_for(lambda: "Ray runtime started" in ray.log.read_text(), 180)
        return ray

    def start_with_mlflow(self):
        self._start_postgres()
        self.mlflow = self.spawn("mlflow", [ROOT / "docker/mlflow.sh"])
        self.start_ray()
        self.wait_for_mlflow()
        return self

    def spawn(self, name, command, host=None, **environment):
        command = ["ip", "netns", "exec", host or self._name, *command]
        environment = self.environment | {"PYTHONUNBUFFERED": "1"} | environment
        return self.enter_context(Family(command, environment, f"{name}.log"))

    def add_worker(self, *options, **environment):
        self._workers += 1
        number, host, address = self._workers, None, HEAD
        command = [ROOT / "docker/worker.sh", "--num-cpus=1", *options]
        if self._apart:
            host, address = self._host(f"{self._name}w{number}"), f"10.77.0.{number + 1}"
            ip(
                "-n",
                host,
                "link",
                "add",
                "wire",
                "type",
                "veth",
                "peer",
                f"w{number}",
                "netns",
                self._name,
            )
            ip("-n", self._name, "link", "set", f"w{number}", "master", "switch", "up")
            ip("-n", host, "address", "add", f"{address}/24", "dev", "wire")
            ip("-n", host, "link", "set", "wire", "up")
            # `ip netns exec` gives each command mounts of its own.
            hide = 'mount -t tmpfs none "$0" && cd / && exec "$@"'
            command = ["sh", "-c", hide, self._hidden, *command]
        worker = self.spawn(
            f"worker{number}", [*command, f"--node-ip-address={address}"], host, **environment
        )
        wait_for(lambda: "Ray runtime started" in worker.log.read_text(), 180)
        return worker

    def restart_mlflow(self):
        self.mlflow = self.spawn("mlflow", [ROOT / "docker/mlflow.sh"])
        self.wait_for_mlflow()

    def wait_for_mlflow(self):
        listening = ["ip", "netns", "exec", self._name, "ss", "-Hltn", "sport = 5000"]
        wait_for(
            lambda: (
                subprocess.check_output(listening)
                and "startup complete" in self.mlflow.log.read_text()
            ),
            240,
        )

    def _host(self, name):
        ip("netns", "add", name)
        self.callback(ip, "netns", "delete", name)
        ip("-n", name, "link", "set", "lo", "up")
        return name

    def _start_postgres(self):
        binaries, data = max(Path("/usr/lib/postgresql").glob("*/bin")), self._home / "pg"
        data.mkdir(mode=0o700)
        shutil.chown(data, "postgres")
        as_postgres = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        subprocess.run(
            [*as_postgres, binaries / "initdb", "--no-sync", data],
            check=True,
            cwd="/",
            capture_output=True,
        )
        serve = [*as_postgres, binaries / "postgres", "-D", data, "-k", data, "-h", ""]
        server = subprocess.Popen(serve, cwd="/", stderr=subprocess.DEVNULL)
        self.callback(server.wait, 60)
        self.callback(server.send_signal, 2)  # its fast shutdown
        wait_for(lambda: not subprocess.run([binaries / "pg_isready", "-q", "-h", data]).returncode)
