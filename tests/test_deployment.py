"""Static checks of docker/. The scripts themselves run in tests/system/test_cluster.py."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement

from support import ROOT

DOCKER = ROOT / "docker"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = dict(
    re.findall(r"^([\w.-]+)==(\S+)", (DOCKER / "requirements.txt").read_text(), re.MULTILINE)
)


def test_the_image_pins_every_dependency_and_is_not_root():
    for needed in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cluster"]
    ):
        assert PINS[needed.name.lower()] in needed.specifier
    dockerfile = (DOCKER / "Dockerfile").read_text()
    assert re.search(r"^FROM python:\d+\.\d+\.\d+-", dockerfile, re.MULTILINE)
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
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    for pod in [job["submitterPodTemplate"], *(group["template"] for group in groups)]:
        [container] = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["image"] == f"hydrotune:{PROJECT['version']}"
        assert any("secretKeyRef" in variable.get("valueFrom", {}) for variable in container["env"])
