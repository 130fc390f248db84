"""Static checks of docker/. The scripts themselves run in tests/system/test_cluster.py."""

import json
import os
import re
import shutil
import subprocess
import tomllib

import pytest
import yaml
from kubernetes_validate import validate
from kubernetes_validate.utils import latest_version
from packaging.requirements import Requirement

from support import ROOT

DOCKER = ROOT / "docker"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = dict(
    re.findall(r"^([\w.-]+)==(\S+)", (DOCKER / "requirements.txt").read_text(), re.MULTILINE)
)


def test_the_image_pins_every_dependency_and_is_not_root():
    extras = PROJECT["optional-dependencies"]
    for needed in map(Requirement, PROJECT["dependencies"] + extras["cluster"] + extras["netcdf"]):
        assert PINS[needed.name.lower()] in needed.specifier
    dockerfile = (DOCKER / "Dockerfile").read_text()
    assert re.search(r"^FROM python:\d+\.\d+\.\d+-", dockerfile, re.MULTILINE)
    assert re.search(r"apt-get install .* libgomp1 ", dockerfile) and "cftime" in PINS
    assert re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE) == ["1000"]
    for line in re.findall(r"^COPY (.*)", dockerfile, re.MULTILINE):
        assert all((ROOT / source).exists() for source in line.split()[:-1])


def test_compose_publishes_on_loopback_and_has_no_default_secret():
    compose = yaml.safe_load((DOCKER / "compose.yaml").read_text())
    for name, service in compose["services"].items():
        assert "healthcheck" in service
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        secrets = [
            v for key, v in service["environment"].items() if re.search("PASSWORD|TOKEN", key)
        ]
        assert secrets and all(re.fullmatch(r"\$\{\w+:\?.+\}", secret) for secret in secrets)
        assert {volume.split(":")[0] for volume in service.get("volumes", [])} <= set(
            compose["volumes"]
        )
        if name != "postgres":
            assert (DOCKER / service["command"][0]).is_file()
            assert service["image"] == f"hydrotune:{PROJECT['version']}"
    assert not {"ports", "container_name", "volumes"} & set(compose["services"]["worker"])


def test_the_ray_job_matches_the_image():
    job = yaml.safe_load((DOCKER / "rayjob.yaml").read_text())["spec"]
    cluster = job["rayClusterSpec"]
    assert cluster["rayVersion"] == PINS["ray"]
    assert cluster["authOptions"] == {"mode": "token", "secretName": "ray-token"}
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    for pod in [job["submitterPodTemplate"], *(group["template"] for group in groups)]:
        validate(pod | {"apiVersion": "v1", "kind": "Pod"}, latest_version(), strict=True)
        [container] = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["image"] == f"hydrotune:{PROJECT['version']}"
        assert any("secretKeyRef" in variable.get("valueFrom", {}) for variable in container["env"])


def test_the_ray_job_names_mlflow_as_its_server_allows():
    server, service = yaml.safe_load_all((DOCKER / "mlflow.yaml").read_text())
    for resource in (server, service):
        validate(resource, latest_version(), strict=True)
    host = f"{service['metadata']['name']}:{service['spec']['ports'][0]['port']}"
    [script] = server["spec"]["template"]["spec"]["containers"][0]["command"]
    assert f'"http://{host}"' in (DOCKER / "rayjob.yaml").read_text()
    assert f"--allowed-hosts '{host}," in (DOCKER / script).read_text()


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose on the PATH")
def test_compose_accepts_its_file():
    command = ["docker-compose", "--file", DOCKER / "compose.yaml", "config", "--format", "json"]
    secrets = {"RAY_AUTH_TOKEN": "a", "POSTGRES_PASSWORD": "b"}
    services = json.loads(subprocess.check_output(command, env=os.environ | secrets))["services"]
    assert services["worker"]["environment"]["RAY_AUTH_TOKEN"] == "a"
