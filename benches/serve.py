#!/usr/bin/env python3
"""Measure a Patchway server on loopback: beside nginx under wrk, during a diff, and for memory.

It needs Linux, nginx and wrk, and room for the upload in the temporary folder.
"""

import argparse
import json
import os
import random
import re
import resource
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

MIB = 1 << 20
TOKEN = "benchmark"
RELEASES = 1000
SLOW_DOWNLOADS = 1000
PARTS = ("patch", "check", "latency", "downloads", "upload")

NGINX_CONFIG = """
daemon off; worker_processes auto; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
    access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    server {{ listen 127.0.0.1:{port}; root {root}; }}
}}
"""


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def call(self, method: str, path: str, body: bytes | Iterator[bytes] | None = None) -> bytes:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=600)
        connection.request(method, path, body, {"Authorization": f"Bearer {TOKEN}"})
        response = connection.getresponse()
        answer = response.read()
        if response.status >= 300:
            raise SystemExit(f"{method} {path} answered {response.status}: {answer!r}")
        return answer

    def json(self, method: str, path: str, body: bytes | None = None) -> Any:
        return json.loads(self.call(method, path, body))

    def publish(self, app: str, *files: bytes) -> Any:
        """Publish versions 0, 1 and so on, ask for the last patch, and return the last release."""
        for version, file in enumerate(files):
            release = self.json("PUT", f"/v1/apps/{app}/releases/{version}", file)
        if len(files) > 1:
            pair = {"from": str(len(files) - 2), "to": str(len(files) - 1)}
            self.call("POST", f"/v1/apps/{app}/patches", json.dumps(pair).encode())
        return release

    def patch(self, app: str) -> Any:
        return self.json("GET", f"/v1/apps/{app}/patches")["items"][0]

    def mib(self) -> float:
        """Its resident memory."""
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * resource.getpagesize() / MIB


@dataclass(frozen=True)
class Load:
    per_second: float
    p99_ms: float


def wait_until(what: str, done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not done():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.1)


@contextmanager
def running(command: Callable[[int], list[str]]) -> Iterator[Server]:
    """Run the server that `command` gives for a free port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def answers() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    environment = {
        "PATH": os.environ["PATH"],
        "PATCHWAY_ADMIN_TOKEN": TOKEN,
        "PATCHWAY_LOG": "warn",
    }
    with subprocess.Popen(command(port), env=environment) as process:
        try:
            wait_until("the server", answers)
            yield Server(port, process.pid)
        finally:
            process.terminate()


def wrk(server: Server, path: str, args: argparse.Namespace) -> Load:
    url = f"http://127.0.0.1:{server.port}{path}"
    command = ["wrk", "-t2", f"-c{args.connections}", f"-d{args.seconds}s", "--latency", url]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    figures = re.search(r"99%\s+([\d.]+)(\w+).*Requests/sec:\s+([\d.]+)", text, re.DOTALL)
    if not figures or "Non-2xx" in text or "Socket errors" in text:
        raise SystemExit(f"requests to {url} failed:\n{text}")
    return Load(float(figures[3]), float(figures[1]) * {"us": 1e-3, "ms": 1, "s": 1e3}[figures[2]])


class Benchmark:
    def __init__(self, args: argparse.Namespace, server: Server, nginx: Server, root: Path) -> None:
        self.args, self.server, self.nginx, self.root = args, server, nginx, root
        self.random = random.Random(1)
        self.check_path = ""

    def beside_nginx(self, what: str, path: str) -> None:
        body = self.server.call("GET", path)
        (self.root / "file").write_bytes(body)
        ours, theirs = [], []
        for _ in range(self.args.rounds):
            ours.append(wrk(self.server, path, self.args).per_second)
            theirs.append(wrk(self.nginx, "/file", self.args).per_second)
        print(
            f"{what} ({len(body)} bytes): {max(ours):.0f} requests a second,"
            f" nginx {max(theirs):.0f}: {max(ours) / max(theirs):.2f}"
        )

    def ready_patch(self, app: str, *files: bytes) -> Any:
        self.server.publish(app, *files)
        wait_until("a patch", lambda: self.server.patch(app)["state"] == "ready")
        return self.server.patch(app)

    def update_check(self) -> str:
        """The path of a check that finds its patch ready, in an app of many releases."""
        if not self.check_path:
            base = self.random.randbytes(4096)
            patch = self.ready_patch("many", *(base + b"%d" % n for n in range(RELEASES)))
            self.check_path = f"/v1/apps/many/update?from_sha256={patch['from_sha256']}&client_id=1"
        return self.check_path

    def patch(self) -> None:
        old = self.random.randbytes(2 * MIB)
        patch = self.ready_patch("cached", old, old + self.random.randbytes(MIB))
        self.beside_nginx("a cached patch", patch["url"])

    def check(self) -> None:
        self.beside_nginx(f"an update check among {RELEASES} releases", self.update_check())

    def latency(self) -> None:
        def p99() -> float:
            rounds = range(self.args.rounds)
            times = sorted(wrk(self.server, path, self.args).p99_ms for _ in rounds)
            return times[len(times) // 2]

        path = self.update_check()
        idle = p99()
        # Pieces this short are all sorted, which keeps every core busy for long.
        old = self.random.randbytes(128 * MIB)
        new = b"".join(old[at - 200 : at] for at in range(len(old), 200, -200))
        self.server.publish("slow", old, new)
        wait_until("the diff", lambda: self.server.patch("slow")["state"] == "building")
        busy = p99()
        if self.server.patch("slow")["state"] != "building":
            raise SystemExit("the diff ended before the measurement: use fewer --seconds")
        print(f"its p99: {idle:.2f} ms idle, {busy:.2f} ms during a diff: {busy / idle:.2f}")

    def downloads(self) -> None:
        for size in (1, 64):
            blob = self.server.publish(f"large{size}", self.random.randbytes(size * MIB))["sha256"]
            request = f"GET /v1/blobs/{blob} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            before, samples = self.server.mib(), []
            with ExitStack() as stack:
                clients = [stack.enter_context(socket.socket()) for _ in range(SLOW_DOWNLOADS)]
                for client in clients:
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 << 10)
                    client.connect(("127.0.0.1", self.server.port))
                    client.sendall(request)
                for _ in range(40):
                    if not all(client.recv(8 << 10) for client in clients):
                        raise SystemExit("a slow download was cut off")
                    time.sleep(0.1)
                    samples.append(self.server.mib())
            print(
                f"{SLOW_DOWNLOADS} slow downloads of {size} MiB: {before:.0f} MiB before,"
                f" {samples[len(samples) // 2]:.0f} half-way, {max(samples):.0f} at most"
            )

    def upload(self) -> None:
        piece, samples = self.random.randbytes(MIB), [self.server.mib()]

        def body() -> Iterator[bytes]:
            for _ in range(self.args.upload_mib):
                samples.append(self.server.mib())
                yield piece

        self.server.call("PUT", "/v1/apps/huge/releases/1", body())
        print(
            f"an upload of {self.args.upload_mib} MiB: {samples[0]:.0f} MiB before,"
            f" {max(*samples, self.server.mib()):.0f} at most"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"only these: {', '.join(PARTS)}")
    add("--patchway", type=Path, default=Path("target/release/patchway"), metavar="PATH")
    add("--seconds", type=int, default=3, metavar="N", help="of each run of wrk")
    add("--connections", type=int, default=32, metavar="N", help="that wrk keeps busy")
    add("--rounds", type=int, default=3, metavar="N", help="runs of wrk for each figure")
    add("--upload-mib", type=int, default=4096, metavar="N")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(unknown)}: choose from {', '.join(PARTS)}")
    os.environ["PATH"] += ":/usr/sbin"
    if missing := [it for it in ("nginx", "wrk", str(args.patchway)) if not shutil.which(it)]:
        parser.error(f"cannot find {', '.join(missing)}")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        # Run as root, nginx reads its files as another user.
        root.chmod(0o755)

        def nginx(port: int) -> list[str]:
            (root / "nginx.conf").write_text(NGINX_CONFIG.format(port=port, root=root))
            return ["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]

        def patchway(port: int) -> list[str]:
            flags = ["--listen", f"127.0.0.1:{port}", "--data-dir", f"{folder}/data", "--bases=0"]
            return [str(args.patchway), "serve", *flags]

        with running(patchway) as server, running(nginx) as peer:
            benchmark = Benchmark(args, server, peer, root)
            for part in PARTS:
                if part in (args.parts or PARTS):
                    getattr(benchmark, part)()


if __name__ == "__main__":
    main()
