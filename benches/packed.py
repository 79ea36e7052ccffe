#!/usr/bin/env python3
"""Measure `native` on packed releases, beside their contents and their stock compressors.

For each `packed` pair of corpus/wide.tsv it prints the patch's size and that of the same contents,
uncompressed. Times are wall times. Applying is set beside the stock compressor's time for the new
file, and diffing beside that time once the contents' diff is taken off.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from corpus import fetch, packers
from measure import Bench, Pair, Result, ToolError, run_command
from run import CACHE, build_patchway
from tools import patchway

LEGACY_LZ4 = b"\x02\x21\x4c\x18"
COLUMNS = ("new file", "patch", "contents", "stock s", "apply s", "diff s", "apply x", "diff x")


def unpack(pair: Pair, side: Path) -> tuple[bytes, list[str]]:
    """What one side of a downloaded pair holds, and the command that Debian compresses it with."""
    if pair.name.startswith("deb-"):
        return subprocess.check_output(["dpkg-deb", "--fsys-tarfile", side]), ["xz", "-6", "-T0"]
    # A kernel's stream ends in its length, which lz4 takes for a broken block.
    kernel = side.read_bytes()
    stream = kernel[kernel.index(LEGACY_LZ4) :]
    done = subprocess.run(["lz4", "-qdc"], input=stream, capture_output=True, check=False)
    return done.stdout, ["lz4", "-l", "-9"]


def contents_and_stock_time(pair: Pair, row: fetch.Row, scratch: Path) -> tuple[Pair, float]:
    if row["source"] == "pack":
        corpus = pair.old.parent.parent
        start = time.perf_counter()
        packers.pack(row["member"], corpus / row["package"] / "new", scratch / "packed")
        seconds = time.perf_counter() - start
        return Pair("contents", "raw", corpus / "tar-app/old", corpus / "tar-app/new"), seconds
    contents = Pair("contents", "raw", scratch / "old", scratch / "new")
    contents.old.write_bytes(unpack(pair, pair.old)[0])
    plain, command = unpack(pair, pair.new)
    contents.new.write_bytes(plain)
    return contents, run_command([*command, "-c", str(contents.new)]).wall_s


def cells(pair: Pair, packed: Result, plain: Result, stock_s: float) -> list[str]:
    assert packed.diff and packed.apply and plain.diff
    apply_s, diff_s = packed.apply.wall_s, packed.diff.wall_s
    sizes = [pair.new.stat().st_size, packed.patch_bytes, plain.patch_bytes]
    times = [stock_s, apply_s, diff_s, apply_s / stock_s, (diff_s - plain.diff.wall_s) / stock_s]
    return [f"{size:,}" for size in sizes] + [f"{figure:.2f}" for figure in times]


def line(name: str, figures: list[str]) -> str:
    return f"{name:<20}" + "".join(f"{figure:>12}" for figure in figures)


def main() -> None:
    rows = fetch.read_pairs() | fetch.read_pairs(fetch.WIDE)
    packed = [name for name, row in rows.items() if row["class"] == "packed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PAIR", help=", ".join(packed))
    parser.add_argument("--corpus", type=Path, default=CACHE / "corpus", metavar="DIR")
    parser.add_argument("--patchway", type=Path, metavar="PATH", help="a binary to measure")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in packed]:
        parser.error(f"unknown pair {', '.join(unknown)}: choose from {', '.join(packed)}")
    corpus: Path = args.corpus.resolve()
    binary: Path = args.patchway.resolve() if args.patchway else build_patchway()
    native = patchway("native", "default")
    fetch.fetch("tar-app", rows, corpus)
    print(line("pair", list(COLUMNS)))
    for name in args.names or packed:
        fetch.fetch(name, rows, corpus)
        pair = Pair(name, "packed", corpus / name / "old", corpus / name / "new")
        with tempfile.TemporaryDirectory(prefix="patchway-bench-") as folder:
            scratch = Path(folder)
            contents, stock_s = contents_and_stock_time(pair, rows[name], scratch)
            ours, plain = (
                Bench(it, scratch, binary).round_trip(native, 1) for it in (pair, contents)
            )
        print(line(name, cells(pair, ours, plain, stock_s)), flush=True)


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError, ToolError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
