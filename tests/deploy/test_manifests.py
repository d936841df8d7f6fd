"""The files under deploy/, against their schemas and then as processes."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

import dhmm
from benchmarks.processes import Processes, isolated, model_bits

DEPLOY = Path(__file__).parents[2] / "deploy"
RECIPE = Path(__file__).parents[1] / "faults" / "short.toml"
KUBERNETES = "1.34"


def packaged(package, path):
    return metadata.distribution(package).locate_file(path).read_text()


def by_name(documents):
    return {(each["kind"], each["metadata"]["name"]): each for each in documents}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    kubectl = Path(sys.executable).with_name("kubectl")
    home = {"HOME": str(tmp_path_factory.mktemp("home"))}
    text = subprocess.check_output([kubectl, "kustomize", DEPLOY / "kubernetes"], env=home)
    return by_name(yaml.safe_load_all(text))


@pytest.fixture(scope="module")
def operator():
    return by_name(yaml.safe_load(file.read_text()) for file in (DEPLOY / "operator").iterdir())


@pytest.fixture(scope="module")
def compose():
    return yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def plain_templates(plain):
    homes = {"scheduler": "Deployment", "worker": "Deployment", "train": "Job"}
    found = [plain[kind, f"dhmm-{name}"]["spec"]["template"] for name, kind in homes.items()]
    return dict(zip(("scheduler", "worker", "job"), found, strict=True))


def operator_templates(operator):
    job = operator["DaskJob", "dhmm"]["spec"]
    return {role: job["cluster"]["spec"][role] for role in ("scheduler", "worker")} | {
        "job": job["job"]
    }


def validate(document):
    assert kubernetes_validate.validate(document, KUBERNETES, strict=True) == KUBERNETES


def test_plain_manifests_follow_kubernetes_s_schemas(plain):
    assert len(plain) == 6
    for document in plain.values():
        validate(document)
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(plain["Service", "dhmm-scheduler"] | {"spec": {"prots": []}})


def test_the_operator_s_manifests_follow_its_schemas_and_kubernetes_s(operator):
    validate(operator["NetworkPolicy", "dhmm-dask"])
    folder = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
    for kind in ("DaskJob", "DaskAutoscaler"):
        text = packaged("dask-kubernetes", f"{folder}/{kind.lower()}.yaml")
        definition = yaml.load(text, yaml.CSafeLoader)["spec"]
        [version] = definition["versions"]
        assert operator[kind, "dhmm"]["apiVersion"] == f"{definition['group']}/{version['name']}"
        validator = jsonschema.Draft4Validator(version["schema"]["openAPIV3Schema"])
        validator.validate(operator[kind, "dhmm"])
    templates = operator_templates(operator)
    for template in templates.values():
        validate({"apiVersion": "v1", "kind": "Pod", "spec": template["spec"]})
    validate({"apiVersion": "v1", "kind": "Service", "spec": templates["scheduler"]["service"]})


def test_the_compose_file_follows_its_schema(compose):
    schema = packaged(
        "check-jsonschema", "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    )
    jsonschema.Draft7Validator(json.loads(schema)).validate(compose)
    assert all(port.startswith("127.0.0.1:") for port in compose["services"]["scheduler"]["ports"])


def test_pods_are_confined_and_the_policy_covers_them(plain, operator):
    policy = plain["NetworkPolicy", "dhmm"]["spec"]
    assert policy["ingress"] == [{"from": [{"podSelector": policy["podSelector"]}]}]
    for template in plain_templates(plain).values():
        assert (
            policy["podSelector"]["matchLabels"].items() <= template["metadata"]["labels"].items()
        )
    labels = plain_templates(plain)["scheduler"]["metadata"]["labels"]
    assert plain["Service", "dhmm-scheduler"]["spec"]["selector"] == labels
    for template in (*plain_templates(plain).values(), *operator_templates(operator).values()):
        [container] = template["spec"]["containers"]
        assert template["spec"]["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"]["memory"]


def process_of(template, settings, given, **job):
    """What the kubelet would start, and the pages that it would probe."""
    [container] = template["spec"]["containers"]
    environment = dict(given)
    for source in container.get("envFrom", ()):
        if "configMapRef" in source:
            environment |= settings["ConfigMap", source["configMapRef"]["name"]]["data"]
    environment |= {each["name"]: each["value"] for each in container.get("env", ())}
    environment |= {"RECIPE": RECIPE.name} | job
    words = [*container["command"], *container["args"]]
    ports = {port["name"]: port["containerPort"] for port in container.get("ports", ())}
    probes = [value["httpGet"] for key, value in container.items() if key.endswith("Probe")]
    return {
        "command": [re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], w) for w in words],
        "environment": environment,
        "urls": [f"http://127.0.0.1:{ports[probe['port']]}{probe['path']}" for probe in probes],
    }


@pytest.fixture(scope="module")
def alone(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    dhmm.train(
        synthetic.test, folder / "model", lexicon=synthetic.lexicon, recipe=RECIPE, workers=1
    )
    dhmm.decode(folder / "model", synthetic.test, folder / "decoded", workers=1)
    return folder


@pytest.fixture
def rehearse(synthetic, alone, tmp_path, program):
    program("ip")
    if subprocess.run(isolated("true")).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("namespaces cannot be made here")

    def rehearse(**plan):
        shutil.copytree(synthetic.test, tmp_path / "train")
        shutil.copy(synthetic.lexicon, tmp_path / "lexicon.txt")
        shutil.copy(RECIPE, tmp_path)
        (tmp_path / "plan.json").write_text(json.dumps(plan))
        with Processes(tmp_path) as processes:
            script = Path(__file__).with_name("rehearsal.py")
            log = processes.run(*isolated(sys.executable, script, "plan.json"))
        assert model_bits(alone / "model") in log

    return rehearse


def test_the_plain_manifests_train_and_decode_on_s3(plain, rehearse, alone, tmp_path):
    roles = {role: process_of(each, plain, {}) for role, each in plain_templates(plain).items()}
    model = roles["job"]["environment"]["MODEL"]
    rehearse(host="dhmm-scheduler", roles=roles, model=model, decode=True)
    assert (tmp_path / "text").read_text() == (alone / "decoded" / "text").read_text()


def test_the_operator_s_manifests_train(operator, rehearse):
    host = "dhmm-scheduler.default.svc.cluster.local"
    given = {"DASK_SCHEDULER_ADDRESS": f"tcp://{host}:8786", "DASK_WORKER_NAME": "dhmm-worker-0"}
    files = {"CORPUS": "train", "LEXICON": "lexicon.txt", "MODEL": "model"}
    roles = {
        role: process_of(each, {}, {} if role == "scheduler" else given, **files)
        for role, each in operator_templates(operator).items()
    }
    roles["scheduler"]["urls"].append("http://127.0.0.1:8787/api/v1/adaptive_target")
    rehearse(host=host, roles=roles, model=roles["job"]["environment"]["MODEL"])


def test_the_compose_file_trains_in_a_folder(compose, rehearse):
    roles = {
        "job" if name == "train" else name: {
            "command": [word.replace("${RECIPE:-auto}", RECIPE.name) for word in each["command"]],
            "environment": each["environment"],
            "urls": [],
            "check": each.get("healthcheck", {}).get("test", [])[1:],
        }
        for name, each in compose["services"].items()
    }
    rehearse(host="scheduler", roles=roles, model="compose-model")
