"""A Kubernetes cluster of one node, and an S3 server, that the rest of the machine cannot notice.

All of it runs in namespaces of its own, with no route out. It needs root and cgroups of version 1.
"""

import json
import os
import re
import secrets
import shutil
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from benchmarks.processes import Processes, isolated, name_hosts

PROGRAMS = (
    *("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubelet"),
    *("kube-proxy", "kubectl", "weed", "containerd", "ctr", "runc", "buildah"),
    *("dnsmasq", "iptables", "ip", "openssl"),
)
NODE = "10.0.0.1"  # These addresses exist only in the namespace.
_PODS, _SERVICES = "10.1.0.0/24", "10.2.0.0/24"
_CGROUPS = Path("/sys/fs/cgroup")
_SANDBOX_IMAGE = "localhost/sandbox:latest"
# A kubelet insists on writing these. It gets plain files, and the machine's stay as they are.
_KUBELETS_SETTINGS = (
    *("kernel/panic", "kernel/panic_on_oops", "kernel/keys/root_maxkeys"),
    *("kernel/keys/root_maxbytes", "vm/overcommit_memory", "vm/panic_on_oom"),
)
_KUBELET = {
    "apiVersion": "kubelet.config.k8s.io/v1beta1",
    "kind": "KubeletConfiguration",
    "address": NODE,
    "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
    "authorization": {"mode": "AlwaysAllow"},
    "clusterDNS": [NODE],
    "clusterDomain": "cluster.local",
    "evictionHard": {"memory.available": "100Mi"},
    "failSwapOn": False,
    # With this, it runs without some of the privileges of a machine's own root.
    "featureGates": {"KubeletInUserNamespace": True},
    "imageGCHighThresholdPercent": 100,
    "oomScoreAdj": 0,
    "volumePluginDir": "/run/volume-plugins",
}
_CONTAINERD = """version = 2
root = "{folder}/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{sandbox}"
restrict_oom_score_adj = true
disable_apparmor = true
cni = {{ bin_dir = "/usr/lib/cni", conf_dir = "{folder}/cni" }}
"""
_BRIDGE = {
    "type": "bridge",
    "bridge": "pods",
    "isDefaultGateway": True,
    "hairpinMode": True,
    "ipam": {"type": "host-local", "subnet": _PODS},
}


def run_apart(*command: object) -> None:
    """Run a command that makes a ``Node``. All that it starts ends with it, cgroups included."""
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        raise SystemExit(
            f"these programs are missing: {', '.join(missing)}. See docs/deployment.md."
        )
    if os.geteuid() or not (_CGROUPS / "memory").is_dir():
        raise SystemExit("this needs root, and cgroups of version 1")
    with _own_cgroups() as groups:

        def join() -> None:
            for group in groups:
                (group / "cgroup.procs").write_text("0")

        apart = ["unshare", "--cgroup", "--uts", "--ipc", *isolated(*command)]
        environment = os.environ | {"DHMM_NODE_CGROUPS": os.pathsep.join(map(str, groups))}
        subprocess.run(apart, check=True, preexec_fn=join, env=environment)


@contextmanager
def _own_cgroups() -> Iterator[list[Path]]:
    """A cgroup below the present one in each hierarchy, so that the present limits still hold."""
    groups = []
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            if controller:
                parent = _CGROUPS / controller.removeprefix("name=") / path.lstrip("/")
                (parent / f"dhmm-node-{os.getpid()}").mkdir()
                groups.append(parent / f"dhmm-node-{os.getpid()}")
                for name in ("cpuset.cpus", "cpuset.mems") if controller == "cpuset" else ():
                    (groups[-1] / name).write_text((parent / name).read_text())
        yield groups
    finally:
        for group in groups:
            for folder, _, _ in os.walk(group, topdown=False):
                os.rmdir(folder)


def _do(*command: object) -> str:
    return subprocess.check_output([str(word) for word in command], text=True)


def _answers(url: str) -> bool:
    with suppress(OSError):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5)
        return True
    return False


def export_images(local: str, name: str, folder: Path) -> list[Path]:
    """Archives of an image of buildah's under a new name, and of one for the pods' sandboxes."""
    archives = [folder / "image.tar", folder / "sandbox.tar"]
    _do("buildah", "push", "--quiet", local, f"docker-archive:{archives[0]}:{name}")
    container = _do("buildah", "from", "scratch").strip()
    for file in ("/bin/sleep", *re.findall(r"/\S+", _do("ldd", "/bin/sleep"))):
        _do("buildah", "copy", "--quiet", container, os.path.realpath(file), file)
    _do("buildah", "config", "--cmd", "/bin/sleep infinity", container)
    sandbox = f"docker-archive:{archives[1]}:{_SANDBOX_IMAGE}"
    _do("buildah", "commit", "--quiet", "--rm", container, sandbox)
    return archives


class Node:
    """The control plane, a kubelet on containerd, kube-proxy, and dnsmasq for services' names."""

    def __init__(self, processes: Processes, images: list[Path]) -> None:
        if "DHMM_NODE_CGROUPS" not in os.environ:
            raise RuntimeError("a node changes mounts and the network: start it through run_apart")
        self._processes, self._folder = processes, processes.folder
        self._kubeconfig = self._folder / "kubeconfig"
        processes.environment |= {"KUBECONFIG": str(self._kubeconfig), "HOME": str(self._folder)}
        self._wall_off()
        self._start_control_plane()
        self._start_kubelet(images)
        self._start_names()

    def kubectl(self, *arguments: object, given: Any = None) -> str:
        """What it prints. ``given`` is a list of objects for its standard input."""
        return subprocess.check_output(
            ["kubectl", *map(str, arguments)],
            input=given and json.dumps({"apiVersion": "v1", "kind": "List", "items": given}),
            env=self._processes.environment,
            text=True,
        )

    def get(self, *arguments: object) -> list[dict[str, Any]]:
        """The objects of a kind."""
        return json.loads(self.kubectl("get", *arguments, "-o", "json"))["items"]

    def _write(self, name: str, content: Any) -> Path:
        file = self._folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content if isinstance(content, str) else json.dumps(content))
        return file

    def _wall_off(self) -> None:
        name_hosts(self._folder)
        for group in map(Path, os.environ["DHMM_NODE_CGROUPS"].split(os.pathsep)):
            hierarchy = _CGROUPS / group.relative_to(_CGROUPS).parts[0]
            aside = self._folder / "cgroup"
            aside.mkdir(exist_ok=True)
            _do("mount", "--bind", group, aside)
            _do("umount", hierarchy)
            _do("mount", "--move", aside, hierarchy)
        subprocess.run(["umount", "--quiet", _CGROUPS / "unified"], check=False)
        # Only the network's settings belong to the namespace. A kubelet would change others.
        _do("mount", "--bind", "/proc/sys", "/proc/sys")
        _do("mount", "--bind", "/proc/sys/net", "/proc/sys/net")
        _do("mount", "-o", "remount,bind,ro", "/proc/sys")
        for setting in _KUBELETS_SETTINGS:
            _do("mount", "--bind", self._write(setting, "0"), f"/proc/sys/{setting}")
        for place in ("/run", "/var/lib", "/var/log"):
            _do("mount", "-t", "tmpfs", "tmpfs", place)
        resolver = self._write("resolv.conf", f"nameserver {NODE}\nsearch svc.cluster.local\n")
        _do("mount", "--bind", resolver, "/etc/resolv.conf")
        _do("ip", "link", "add", "node", "type", "bridge")
        _do("ip", "address", "add", f"{NODE}/24", "dev", "node")
        _do("ip", "link", "set", "node", "up")
        _do("ip", "route", "add", _SERVICES, "dev", "node")

    def _start_control_plane(self) -> None:
        start, folder, token = self._processes.start, self._folder, secrets.token_hex()
        start("etcd", "--data-dir", folder / "etcd")
        key = self._write("accounts.key", _do("openssl", "genrsa", 2048))
        server = start(
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            f"--bind-address={NODE}",
            f"--cert-dir={folder}",
            f"--token-auth-file={self._write('tokens', f'{token},admin,admin,system:masters')}",
            "--authorization-mode=RBAC",
            f"--service-cluster-ip-range={_SERVICES}",
            "--service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--kubelet-preferred-address-types=InternalIP",
        )
        cluster = {"server": f"https://{NODE}:6443"}
        cluster["certificate-authority"] = str(folder / "apiserver.crt")
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "one", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "one", "context": {"cluster": "one", "user": "admin"}}],
            "current-context": "one",
        }
        self._write("kubeconfig", config)
        self._processes.wait_for(server, lambda: "Serving securely" in self._processes.log(server))
        asking = ("kubectl", "get", "--raw", "/healthz")
        self._processes.wait_for(server, lambda: start(*asking).wait() == 0)
        for name in ("kube-controller-manager", "kube-scheduler"):
            start(name, f"--kubeconfig={self._kubeconfig}", "--leader-elect=0", "--secure-port=0")

    def _start_kubelet(self, images: list[Path]) -> None:
        start, joining = self._processes.start, f"--kubeconfig={self._kubeconfig}"
        self._write(
            "cni/pods.conflist", {"cniVersion": "1.0.0", "name": "pods", "plugins": [_BRIDGE]}
        )
        settings = _CONTAINERD.format(folder=self._folder, sandbox=_SANDBOX_IMAGE)
        runtime = start("containerd", "--config", self._write("containerd.toml", settings))
        self._processes.wait_for(runtime, Path("/run/containerd/containerd.sock").exists)
        for image in images:
            self._processes.run("ctr", "--namespace", "k8s.io", "images", "import", image)
        kubelet = start(
            "kubelet",
            joining,
            f"--config={self._write('kubelet.json', _KUBELET)}",
            f"--root-dir={self._folder}/kubelet",
            f"--node-ip={NODE}",
        )
        # No connection-tracking limit is set, because that belongs to the whole machine.
        start("kube-proxy", joining, f"--cluster-cidr={_PODS}", "--conntrack-max-per-core=0")
        registered = "Successfully registered node"
        self._processes.wait_for(kubelet, lambda: registered in self._processes.log(kubelet))
        self.kubectl("wait", "--for=condition=Ready", "nodes", "--all", "--timeout=300s")

    def _start_names(self) -> None:
        names = self._write("names/none", "").parent
        only_here = ("--no-resolv", "--no-hosts", "--local=/#/", "--bind-interfaces")
        self._processes.start(
            "dnsmasq", "--no-daemon", *only_here, f"--listen-address={NODE}", f"--hostsdir={names}"
        )
        row = '{.spec.clusterIP} {.metadata.name}.{.metadata.namespace}.svc.cluster.local{"\\n"}'
        watch = subprocess.Popen(
            ["kubectl", "get", "services", "--all-namespaces", "--watch", f"-o=jsonpath={row}"],
            stdout=subprocess.PIPE,
            env=self._processes.environment,
            text=True,
        )

        def publish() -> None:
            for line in watch.stdout:
                (names / line.split()[1]).write_text(line)

        threading.Thread(target=publish, daemon=True).start()

    def start_s3(self, bucket: str) -> tuple[Any, dict[str, str]]:
        """SeaweedFS with a bucket: its files, and the variables that a client needs."""
        import s3fs

        keys = {"accessKey": "dummy", "secretKey": "dummy"}
        identity = {"name": "dhmm", "credentials": [keys], "actions": ["Admin"]}
        (self._folder / "weed").mkdir()
        server = self._processes.start(
            "weed",
            "server",
            f"-dir={self._folder}/weed",
            f"-ip={NODE}",
            "-master.telemetry=false",
            "-master.volumeSizeLimitMB=64",
            "-volume.max=32",
            "-s3",
            f"-s3.config={self._write('s3.json', {'identities': [identity]})}",
        )
        endpoint = f"http://{NODE}:8333"
        self._processes.wait_for(server, lambda: _answers(f"{endpoint}/healthz"))
        files = s3fs.S3FileSystem(
            key="dummy", secret="dummy", endpoint_url=endpoint, use_listings_cache=False
        )
        files.mkdir(bucket)
        return files, {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
