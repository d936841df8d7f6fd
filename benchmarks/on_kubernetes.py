"""Both sets of manifests on a real Kubernetes node, with the Dask operator and SeaweedFS.

It takes the image ``localhost/dhmm`` from buildah: build that from this checkout first.
"""

import json
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

import dhmm
from benchmarks import harness
from benchmarks.one_node import Node, export_images, run_apart
from benchmarks.processes import DHMM, ROOT, Processes, model_bits, wait_until

IMAGE = "registry.example.com/dhmm:1"  # The name in the manifests. Nothing is pulled.
_RECIPE = 'stages = [{ stage = "flat_start" }, { stage = "reestimate", passes = 40 }]'
_CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
_PATIENCE = 900

Row = tuple[str, bool]


def run() -> None:
    with harness.scratch() as folder:
        images = export_images("localhost/dhmm", IMAGE, folder)
        run_apart(sys.executable, "-m", __name__, folder, *images)


class Trial:
    """A node with a corpus on S3, and the model that one process makes of that corpus."""

    def __init__(self, processes: Processes, images: list[Path]) -> None:
        self.processes, folder = processes, processes.folder
        dhmm.write_corpus(folder / "speech", train_voices=6, utterances=8)
        (folder / "speech" / "recipe.toml").write_text(_RECIPE)
        options = ("--lexicon", "speech/lexicon.txt", "--recipe", "speech/recipe.toml")
        for name in [name for name in processes.environment if name.startswith("OPENBLAS_")]:
            del processes.environment[name]  # Pods lack them, and other kernels round otherwise.
        processes.run(*DHMM, "train", "speech/train", "alone", *options, "--workers", 1)
        self.expected = model_bits(folder / "alone")
        self.node = Node(processes, images)
        self.files, variables = self.node.start_s3("speech")
        processes.environment |= variables
        self.files.put(f"{folder}/speech/", "speech", recursive=True)
        literals = [f"--from-literal={name}={value}" for name, value in variables.items()]
        self.node.kubectl("create", "secret", "generic", "dhmm-storage", *literals)
        strictest = "pod-security.kubernetes.io/enforce=restricted"
        self.node.kubectl("label", "namespace", "default", strictest)

    def apply(self, objects: list[dict[str, Any]], **settings: str) -> None:
        """With the changes that a small node needs, and with the job's own settings."""
        settings = {"RECIPE": "s3://speech/recipe.toml"} | settings
        self.node.kubectl("apply", "-f", "-", given=_fitted(objects, settings))

    def pods(self, selector: str) -> list[dict[str, Any]]:
        return self.node.get("pods", "--selector", selector)

    def has_the_bits(self, model: str) -> bool:
        return model_bits(f"speech/{model}", self.files) == self.expected

    def wait(self, *arguments: str) -> None:
        self.node.kubectl("wait", *arguments, f"--timeout={_PATIENCE}s")


def _fitted(value: Any, settings: dict[str, str]) -> Any:
    """Manifests with one worker or none to begin with, that ask for a tenth of a core a pod."""
    if isinstance(value, list):
        return [_fitted(each, settings) for each in value]
    if not isinstance(value, dict):
        return value
    if value.get("name") in settings:
        return value | {"value": settings[value["name"]]}
    changes = {"cpu": "100m", "minimum": 0, "maximum": 2} | settings
    changes["replicas"] = min(value.get("replicas", 1), 1)
    return {key: changes.get(key, _fitted(each, settings)) for key, each in value.items()}


def plain(trial: Trial) -> Iterator[Row]:
    kubectl, folder = trial.node.kubectl, ROOT / "deploy" / "kubernetes"
    accepted = kubectl("apply", "--dry-run=server", "--warnings-as-errors", "-k", folder)
    yield "`kubernetes/`, unchanged, is accepted", "job.batch/dhmm-train created" in accepted
    objects = list(yaml.safe_load_all(kubectl("kustomize", folder)))
    trial.apply(objects)
    wait_until(lambda: trial.files.exists("speech/model/.dhmm/work/checkpoint.npz"), _PATIENCE)
    [pod] = (each["metadata"]["name"] for each in trial.pods("job-name=dhmm-train"))
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
    request = trial.processes.folder / "eviction.json"
    request.write_text(json.dumps(eviction))
    kubectl("create", "--raw", f"/api/v1/namespaces/default/pods/{pod}/eviction", "-f", request)
    trial.wait("--for=condition=Complete", "job/dhmm-train")
    resumed = "Going on from stage" in kubectl("logs", "job/dhmm-train")
    yield "The job's pod is evicted in training, and the next goes on from its checkpoint", resumed
    [job] = trial.node.get("jobs")
    yield "The eviction is not counted as a failure", not job["status"].get("failed")
    yield "The model on S3 has the bits of one process", trial.has_the_bits("model")
    kubectl("delete", "job", "dhmm-train", "--cascade=foreground")
    trial.apply(objects, LEXICON="s3://speech/absent.txt")
    trial.wait("--for=condition=Failed", "job/dhmm-train")
    yield "Bad input fails the Job after one pod", len(trial.pods("job-name=dhmm-train")) == 1
    kubectl("delete", "-k", folder, "--cascade=foreground")
    yield "`kubectl delete -k` leaves no pod", not trial.node.get("pods")


def start_operator(trial: Trial) -> None:
    definitions = metadata.distribution("dask-kubernetes").locate_file(_CRDS)
    trial.node.kubectl("create", "-f", definitions)
    trial.wait("--for=condition=Established", "customresourcedefinitions", "--all")
    kopf = (sys.executable, "-m", "kopf", "run", "--all-namespaces", "--standalone")
    operator = trial.processes.start(*kopf, "-m", "dask_kubernetes.operator.controller")
    trial.processes.wait_for(
        operator, lambda: "authentication has finished" in trial.processes.log(operator)
    )


def with_operator(trial: Trial) -> Iterator[Row]:
    kubectl, folder = trial.node.kubectl, ROOT / "deploy" / "operator"
    accepted = kubectl("apply", "--dry-run=server", "--warnings-as-errors", "-f", folder)
    yield "`operator/`, unchanged, is accepted", "daskjob.kubernetes.dask.org/dhmm" in accepted
    objects = [yaml.safe_load(file.read_text()) for file in sorted(folder.iterdir())]
    [job] = (each for each in objects if each["kind"] == "DaskJob")
    job["spec"]["cluster"]["spec"]["worker"]["replicas"] = 0
    trial.apply(objects, MODEL="s3://speech/operator-model")
    trial.wait("--for=jsonpath={.status.jobStatus}=Successful", "daskjob/dhmm")
    asked = "An adaptive cluster has been asked" in kubectl("logs", "dhmm-runner")
    yield "With no worker, the job says so, and the autoscaler starts one", asked
    yield "The model on S3 has the bits of one process", trial.has_the_bits("operator-model")
    trial.wait("--for=delete", "pods", "--selector=dask.org/component in (scheduler, worker)")
    trial.wait("--for=delete", "daskautoscaler/dhmm")
    left = trial.node.get("daskclusters,daskworkergroups,daskautoscalers,deployments")
    yield "The operator then removes the cluster and its autoscaler", not left


def _main(folder: Path, *images: Path) -> None:
    with Processes(folder) as processes:
        trial = Trial(processes, list(images))
        rows = list(plain(trial))
        start_operator(trial)
        rows += with_operator(trial)
        [node] = trial.node.get("nodes")
    versions = node["status"]["nodeInfo"]
    print(
        f"Kubernetes {versions['kubeletVersion']}, {versions['containerRuntimeVersion']}, "
        f"dask-kubernetes {metadata.version('dask-kubernetes')}.\n"
    )
    harness.print_table(["", "Holds"], [(name, "yes" if holds else "NO") for name, holds in rows])
    sys.exit(0 if all(holds for _, holds in rows) else 1)


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
