#!/usr/bin/env python3
"""Measure how Patchway's CPU time and peak memory grow from a usual input to ten times that.

Every patch is applied and compared with the new file. The exit status is 1 if one fails that.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import synthetic
from measure import Bench, Cost, Pair, Result, ToolError
from run import build_patchway
from tools import FORMATS, patchway

FACTOR = 10
USUAL_BYTES = 10 << 20
USUAL_FILE_BYTES = 32 << 10
USUAL_ENTRIES = 10_000
TINY_FILE_BYTES = 100
# Growth past this is marked. Sorting and cache misses explain a little over FACTOR.
SUSPECT_GROWTH = 15

# Writes a pair, at this multiple of the usual size.
Maker = Callable[[Pair, int], None]


@dataclass(frozen=True)
class Case:
    make: Maker
    formats: tuple[str, ...]
    needs: str | None = None


def packed(pack: synthetic.Packer, count: int, size: int) -> Maker:
    def make(pair: Pair, times: int) -> None:
        old, new = synthetic.releases(count * times, size)
        pack(old, pair.old)
        pack(new, pair.new)

    return make


def usual(pack: synthetic.Packer) -> Maker:
    return packed(pack, USUAL_BYTES // USUAL_FILE_BYTES, USUAL_FILE_BYTES)


def tiny(pack: synthetic.Packer) -> Maker:
    return packed(pack, USUAL_ENTRIES, TINY_FILE_BYTES)


def program(pair: Pair, times: int) -> None:
    old, new = synthetic.programs(USUAL_BYTES * times)
    pair.old.write_bytes(old)
    pair.new.write_bytes(new)


FOR_ARCHIVES = ("native", "file-by-file", "puffin")
FOR_IMAGES = ("native", "crau", "crau-in-place")
CASES = {
    "raw": Case(usual(synthetic.pack_joined), ("native", "bsdiff", "bsdf2", "zucchini")),
    "elf": Case(program, ("native", "zucchini", "zucchini-v1")),
    "zip": Case(usual(synthetic.pack_zip), (*FOR_ARCHIVES, "puffin-zucchini")),
    "tar.gz": Case(usual(synthetic.pack_tar_gz), FOR_ARCHIVES),
    "ext4": Case(usual(synthetic.pack_ext4), FOR_IMAGES, needs="mke2fs"),
    "tiny-zip": Case(tiny(synthetic.pack_zip), tuple(FORMATS)),
    "tiny-tar.gz": Case(tiny(synthetic.pack_tar_gz), FOR_ARCHIVES),
    "tiny-ext4": Case(tiny(synthetic.pack_ext4), FOR_IMAGES, needs="mke2fs"),
}
COLUMNS = ("patch KiB", "diff CPU s", "diff MiB", "apply CPU s", "apply MiB")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=f"only these of {', '.join(CASES)}")
    add("--format", dest="formats", action="append", choices=FORMATS, help="only this; repeatable")
    add("--patchway", type=Path, metavar="PATH", help="measure this binary instead of building one")
    add("--keep", type=Path, metavar="DIR", help="keep the pairs here, and use those it holds")
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.cases if name not in CASES]:
        parser.error(f"unknown case {', '.join(unknown)}: choose from {', '.join(CASES)}")
    if args.patchway and not args.patchway.is_file():
        parser.error(f"--patchway: no such file: {args.patchway}")
    return args


def make_pair(name: str, times: int, parent: Path) -> Pair:
    """The folder gets its name once it is whole, so an interrupted run leaves no half pair."""
    folder = parent / f"{name}-x{times}"
    if not folder.exists():
        draft = Path(tempfile.mkdtemp(dir=parent))
        CASES[name].make(Pair(name, name, draft / "old", draft / "new"), times)
        draft.rename(folder)
    return Pair(name, name, folder / "old", folder / "new")


def figures(result: Result) -> list[float]:
    """One for each of COLUMNS."""
    costs: list[Cost] = [cost for cost in (result.diff, result.apply) if cost]
    return [result.patch_bytes / 1024, *(it for cost in costs for it in (cost.cpu_s, cost.mib))]


def growth(small: float, large: float) -> str:
    ratio = large / small
    digits = 2 if small < 10 else 0
    mark = "!" if ratio > SUSPECT_GROWTH else " "
    return f"{small:.{digits}f} > {large:.{digits}f} {ratio:4.1f}x{mark}"


def print_row(label: str, cells: list[str]) -> None:
    print(f"{label:<18}" + "".join(f"{cell:>22}" for cell in cells).rstrip(), flush=True)


def measure(name: str, formats: list[str], binary: Path, scratch: Path, keep: Path) -> bool:
    """Prints a row for each format, and returns whether all of them made the new file."""
    pairs = [make_pair(name, times, keep) for times in (1, FACTOR)]
    print(f"\n{name}:", " > ".join(f"{it.new.stat().st_size / 2**20:.1f} MiB" for it in pairs))
    sound = True
    for format_name in formats:
        tool = patchway(format_name, "default")
        try:
            small, large = (Bench(it, scratch, binary).round_trip(tool, 1) for it in pairs)
        except ToolError as error:
            print(f"  {format_name} FAILED: {error}", flush=True)
            sound = False
        else:
            print_row(f"  {format_name}", list(map(growth, figures(small), figures(large))))
    return sound


def main() -> int:
    args = parse_arguments()
    binary: Path = args.patchway.resolve() if args.patchway else build_patchway()
    if args.keep:
        args.keep.mkdir(parents=True, exist_ok=True)
    print_row("", [f"{column} " for column in COLUMNS])
    status = 0
    for name in args.cases or CASES:
        case = CASES[name]
        formats = [it for it in case.formats if it in (args.formats or FORMATS)]
        if case.needs and not shutil.which(case.needs):
            print(f"\n{name} left out (not on PATH: {case.needs})")
        elif formats:
            with tempfile.TemporaryDirectory(prefix="patchway-scale-") as folder:
                if not measure(name, formats, binary, Path(folder), args.keep or Path(folder)):
                    status = 1
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
