"""A Ray cluster and an MLflow server, started by docker/'s scripts in network namespaces."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import hydrotune
from processes import Family
from support import ROOT, wait_for

HEAD = "10.77.0.1"
ADDRESS, MLFLOW = f"{HEAD}:6379", "http://127.0.0.1:5000"


SLURM = """
ClusterName=test SlurmctldHost={controller} SlurmUser=root AuthType=auth/none CredType=cred/none
ProctrackType=proctrack/linuxproc TaskPlugin=task/none MpiDefault=none ReturnToService=2
SelectType=select/cons_tres SlurmdParameters=config_overrides AuthInfo=cred_expire=5 KillWait=10
StateSaveLocation={home}/state SlurmdSpoolDir={home}/%n SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectTypeParameters=CR_Core_Memory DefMemPerCPU=2000 GresTypes=gpu
"""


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
        self.start_postgres()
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
            host, address = self.add_host(number)
            # `ip netns exec` gives each command mounts of its own.
            hide = 'mount -t tmpfs none "$0" && cd / && exec "$@"'
            command = ["sh", "-c", hide, self._hidden, *command]
        worker = self.spawn(
            f"worker{number}", [*command, f"--node-ip-address={address}"], host, **environment
        )
        wait_for(lambda: "Ray runtime started" in worker.log.read_text(), 180)
        return worker

    def add_host(self, number):
        host, address = self._host(f"{self._name}w{number}"), f"10.77.0.{number + 1}"
        peer = ["peer", f"w{number}", "netns", self._name]
        ip("-n", host, "link", "add", "wire", "type", "veth", *peer)
        ip("-n", self._name, "link", "set", f"w{number}", "master", "switch", "up")
        ip("-n", host, "address", "add", f"{address}/24", "dev", "wire")
        ip("-n", host, "link", "set", "wire", "up")
        ip("-n", host, "route", "add", "default", "via", HEAD)  # which leads nowhere further
        return host, address

    def command(self, *arguments, code=0, **environment):
        """Run it to its end, on the head's network."""
        command = ["ip", "netns", "exec", self._name, *map(str, arguments)]
        environment = os.environ | self.environment | environment
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)
        assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
        return done

    def start_slurm(self, cpus=1):
        """Two nodes, n1 and n2. Each has this many cores, 8,000 MiB and two pretend GPUs."""
        home, nodes = self._home / "slurm", {f"n{n}": self.add_host(n) for n in (1, 2)}
        for name in ("state", *nodes):
            (home / name).mkdir(parents=True)
        (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # none is used, or looked for
        settings = SLURM.format(home=home, controller=f"{socket.gethostname()}({HEAD})")
        (home / "gres.conf").write_text("Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n")
        size = f"CPUs={cpus} RealMemory=8000 Gres=gpu:2"
        lines = [f"NodeName={name} NodeAddr={own} {size}" for name, (_, own) in nodes.items()]
        lines.append("PartitionName=all Nodes=ALL Default=YES State=UP")
        (home / "slurm.conf").write_text("\n".join([*settings.split(), *lines, ""]))
        self.environment["SLURM_CONF"] = str(home / "slurm.conf")
        del self.environment["RAY_AUTH_TOKEN"]
        self.spawn("slurmctld", ["/usr/sbin/slurmctld", "-D", "-i"])
        daemons = [
            self.spawn(name, ["/usr/sbin/slurmd", "-D", "-N", name], host)
            for name, (host, _) in nodes.items()
        ]
        wait_for(lambda: self.command("sinfo", "-ho", "%D %T").stdout.strip() == "2 idle", 40)
        return daemons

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

    def start_postgres(self):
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
