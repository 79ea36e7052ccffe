#!/usr/bin/env python3
"""Measure folders: a patch beside that of the same trees as tars, and an update beside `cp -a`.

The updates are of synthetic trees, from a server on loopback. They need about 14 GiB of disk.
"""

import argparse
import os
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from corpus import fetch, packers
from measure import Cost, ToolError, run_command
from run import CACHE, build_patchway

FILE_BYTES = 21_475
FILES_PER_FOLDER = 100
COUNTS = (10_000, 100_000)
RUNS = 5


def patch_size(binary: Path, old: Path, new: Path, scratch: Path) -> int:
    patch, out = scratch / "patch", scratch / f"out-{old.name}"
    run_command([str(binary), "diff", str(old), str(new), "-o", str(patch)])
    run_command([str(binary), "apply", str(old), str(patch), "-o", str(out)])
    run_command(["diff", "-r", "--no-dereference", str(new), str(out)])
    return patch.stat().st_size


def sizes(binary: Path, corpus: Path) -> None:
    rows = fetch.read_pairs() | fetch.read_pairs(fetch.WIDE)
    for name in (name for name, row in rows.items() if row["class"] == "tree"):
        fetch.fetch(name, rows, corpus)
        with tempfile.TemporaryDirectory(prefix="patchway-bench-") as folder:
            scratch = Path(folder)
            for side in ("old", "new"):
                packers.pack("tar", corpus / name / side, scratch / f"{side}.tar")
            ours = patch_size(binary, corpus / name / "old", corpus / name / "new", scratch)
            tars = patch_size(binary, scratch / "old.tar", scratch / "new.tar", scratch)
        print(f"{name}: {ours:,} bytes, as tars {tars:,}: {ours / tars:.3f}", flush=True)


def file_at(tree: Path, number: int) -> Path:
    folder = number // FILES_PER_FOLDER
    return tree / f"part-{folder // 32}" / f"folder-{folder}" / f"file-{number}.bin"


@contextmanager
def serving(binary: Path, scratch: Path) -> Iterator[list[str]]:
    """The flags that point a command at a new server."""
    log = scratch / "log"
    data = str(scratch / "data")
    command = [str(binary), "serve", "--listen", "127.0.0.1:0", "--data-dir", data]
    with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as server:
        try:
            while not (url := re.search(r"http://127[0-9.:]+", log.read_text())):
                if server.poll() is not None:
                    raise ToolError(f"the server did not start: {log.read_text()}")
                time.sleep(0.1)
            yield ["--server", url.group()]
        finally:
            server.terminate()


def cost_and_writes(words: list[str]) -> tuple[Cost, int]:
    """Also the bytes that the command sent to the disk, which is clean before it starts."""
    os.sync()
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    cost = run_command(words)
    return cost, 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)


def report(case: str, runs: list[tuple[Cost, int]], copy: Cost) -> None:
    cost, written = min(runs, key=lambda run: run[0].wall_s)
    time_taken = f"{cost.wall_s:.3f} s ({cost.wall_s / copy.wall_s:.3f})"
    print(f"  {case:<20} {time_taken}, {written:,} bytes, {cost.mib:.0f} MiB", flush=True)


def updates(binary: Path, count: int, scratch: Path) -> None:
    tree, mine, noise = scratch / "tree", scratch / "mine", random.Random(count)
    for number in range(count):
        file_at(tree, number).parent.mkdir(parents=True, exist_ok=True)
        file_at(tree, number).write_bytes(noise.randbytes(FILE_BYTES))
    copy, _ = cost_and_writes(["cp", "-a", str(tree), str(mine)])
    print(f"{count:,} files, {count * FILE_BYTES:,} bytes: cp -a takes {copy.wall_s:.2f} s")

    with serving(binary, scratch) as server:

        def update_to(version: int) -> tuple[Cost, int]:
            listing = [str(binary), "patches", "app", *server]
            while re.search(b"queued|building", subprocess.check_output(listing)):
                time.sleep(1)
            update = [str(binary), "update", "app", str(mine), "--to", str(version), *server]
            return cost_and_writes(update)

        run_command([str(binary), "publish", "app", "0", str(tree), *server])
        report("no record", [update_to(0)], copy)
        report("nothing", [update_to(0) for _ in range(RUNS)], copy)
        cases = {"one file": [1], "two files far apart": [2, count - 1]}
        for version, (case, changed) in enumerate(cases.items(), start=1):
            for number in changed:
                with file_at(tree, number).open("ab") as file:
                    file.write(b"changed")
            run_command([str(binary), "publish", "app", str(version), str(tree), *server])
            runs = []
            for _ in range(RUNS):
                update_to(version - 1)
                runs.append(update_to(version))
            report(case, runs, copy)
    run_command(["diff", "-r", str(tree), str(mine)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("sizes", "updates"))
    parser.add_argument("--corpus", type=Path, default=CACHE / "corpus", metavar="DIR")
    parser.add_argument("--patchway", type=Path, metavar="PATH", help="a binary to measure")
    args = parser.parse_args()
    binary: Path = args.patchway.resolve() if args.patchway else build_patchway()
    if args.only != "updates":
        sizes(binary, args.corpus.resolve())
    for count in COUNTS if args.only != "sizes" else ():
        with tempfile.TemporaryDirectory(prefix="patchway-bench-") as folder:
            updates(binary, count, Path(folder))


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError, ToolError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
