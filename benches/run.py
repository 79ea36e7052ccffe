#!/usr/bin/env python3
"""Measure Patchway on the corpus, beside whichever peers are on PATH (Linux).

Every patch is applied and compared with the new file, and each peer that speaks a format also
applies Patchway's patch. The exit status is 1 if one of Patchway's patches fails either check.

`native` is measured on the pairs of all three tables in corpus/. The other formats and the fast
effort keep to pairs.tsv, unless another pair is named, or a class that pairs.tsv lacks. Folders are
measured by folders.py.

The ratios of speed (diff_wall_s) and of size (patch_bytes) that Patchway is held to:

  run.py --format bsdiff --peers hdiffz-bsdiff
  run.py --format native --effort fast --class exe,raw
  run.py --format file-by-file,puffin,zucchini
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import chart
import report
from corpus import fetch
from measure import Bench, Pair, Result, ToolError
from tools import (
    CLASSES,
    CORE_CLASSES,
    DETOOLS,
    FORMATS,
    PEERS,
    Comparison,
    Tool,
    baseline,
    comparison_for,
    patchway,
)

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "patchway"
RECORDED_HELP = (
    "read the peers' sizes instead of diffing; for native, still run each pair's best peer,"
    " HDiffPatch, archive-patcher and Zucchini, for their times. A pair that has no record runs"
    " all its peers"
)
BASELINE_HELP = "also measure native at this revision, and give the ratios to it"


def all_rows() -> dict[str, fetch.Row]:
    return fetch.read_pairs() | fetch.read_pairs(fetch.WIDE) | fetch.read_pairs(fetch.FIRMWARE)


def parse_arguments(words: list[str] | None = None) -> argparse.Namespace:
    def names(text: str) -> list[str]:
        return text.split(",")

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="PAIR", help="only these pairs")
    add("--class", dest="classes", action="extend", type=names, help=",".join(CLASSES))
    add("--format", dest="formats", action="extend", type=names, help=",".join(FORMATS))
    add("--peers", action="extend", type=names, help=", ".join(peer.name for peer in PEERS))
    add("--effort", choices=["fast", "default", "best"], default="default")
    add("--repeat", type=int, default=1, metavar="N", help="keep the fastest of N runs")
    add("--recorded", type=Path, metavar="TSV", help=RECORDED_HELP)
    add("--sizes-only", action="store_true", help="with --recorded, run no peer's diff at all")
    add("--baseline", type=int, metavar="REVISION", help=BASELINE_HELP)
    add("--pairs", type=Path, metavar="TSV", help="another table of pairs")
    add("--corpus", type=Path, default=CACHE / "corpus", metavar="DIR", help="default: %(default)s")
    add("--patchway", type=Path, metavar="PATH", help="measure this binary instead of building one")
    add("--tsv", type=Path, default=ROOT / "target/benchmark.tsv", help="default: %(default)s")
    add("--chart", type=Path, metavar="SVG", help="run nothing: draw native's sizes from --tsv")
    args = parser.parse_intermixed_args(words)

    def chosen(what: str, given: list[str] | None, known: list[str]) -> list[str]:
        if unknown := [name for name in given or [] if name not in known]:
            parser.error(f"unknown {what} {', '.join(unknown)}: choose from {', '.join(known)}")
        return [name for name in known if not given or name in given]

    rows = fetch.read_pairs(args.pairs) if args.pairs else all_rows()
    args.rows = {name: row for name, row in rows.items() if row["class"] in CLASSES}
    # The pairs beyond pairs.tsv that nothing on the command line asks for.
    args.extras = set()
    if not args.names and not args.pairs:
        asked = set(args.classes or []) - {*CORE_CLASSES}
        beyond = args.rows.keys() - fetch.read_pairs().keys()
        args.extras = {name for name in beyond if rows[name]["class"] not in asked}
    args.names = chosen("pair", args.names, list(args.rows))
    args.classes = chosen("class", args.classes, list(CLASSES))
    args.formats = chosen("format", args.formats, list(FORMATS))
    args.peers = chosen("peer", args.peers, [peer.name for peer in PEERS])
    if args.repeat < 1:
        parser.error("--repeat must be at least 1")
    if args.baseline is not None and "native" not in args.formats:
        parser.error("--baseline needs the format native")
    if args.sizes_only and not args.recorded:
        parser.error("--sizes-only needs --recorded")
    if args.patchway and not args.patchway.is_file():
        parser.error(f"--patchway: no such file: {args.patchway}")
    return args


def build_patchway() -> Path:
    command = ["cargo", "build", "--release", "--locked", "--bin", "patchway"]
    command += ["--message-format", "json-render-diagnostics"]
    built = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    messages = map(json.loads, built.stdout.splitlines())
    return next(Path(message["executable"]) for message in messages if message.get("executable"))


def keep(results: dict[str, Result], tool: str, result: Result) -> None:
    results[tool] = result
    print(report.line(tool, report.cells(result)), flush=True)


@dataclass
class Benchmark:
    """What to run on each pair, and the failures of Patchway's patches so far."""

    formats: list[str]
    effort: str
    repeat: int
    peers: list[Tool]
    recorded: dict[tuple[str, str], Result] | None
    sizes_only: bool = False
    baseline: Tool | None = None
    # The pairs that are only for the formats that take all tables.
    extras: set[str] = field(default_factory=set)
    failures: list[str] = field(default_factory=list)

    def formats_for(self, pair: Pair) -> list[str]:
        def takes(comparison: Comparison) -> bool:
            is_wanted = comparison.all_tables or pair.name not in self.extras
            return is_wanted and pair.kind in comparison.classes

        return [name for name in self.formats if takes(comparison_for(name, self.effort))]

    def run(self, bench: Bench) -> dict[str, Result]:
        """Each format that is for this pair, then their peers, once each."""
        formats = self.formats_for(bench.pair)
        peers = [peer for peer in self.peers if bench.pair.kind in peer.classes]
        results: dict[str, Result] = {}
        for name in formats:
            ours = patchway(name, self.effort)
            if not self.measure(bench, ours, results):
                continue
            for peer in peers:
                if peer.speaks == name and not peer.missing_programs():
                    self.cross_check(bench, ours, peer)
            if name == "native" and self.baseline:
                self.measure(bench, self.baseline, results)
        timed = self.timed_peers(bench.pair, formats)
        compared = {peer for name in formats for peer in comparison_for(name, self.effort).peers}
        for peer in peers:
            if peer.name in compared and (
                result := self.peer_result(bench, peer, peer.name in timed)
            ):
                keep(results, peer.name, result)
        shipped = bench.pair.old.with_name(fetch.PEER_PATCH)
        if DETOOLS in compared and shipped.exists():
            keep(results, DETOOLS, Result(shipped.stat().st_size))
        return results

    def measure(self, bench: Bench, ours: Tool, results: dict[str, Result]) -> bool:
        """Add the result of one of Patchway's own patches, unless it fails."""
        try:
            keep(results, ours.name, bench.round_trip(ours, self.repeat))
        except ToolError as error:
            self.fail(bench.pair, f"{ours.name}: {error}")
        return ours.name in results

    def cross_check(self, bench: Bench, ours: Tool, peer: Tool) -> None:
        try:
            bench.apply(peer)
        except ToolError as error:
            self.fail(bench.pair, f"{ours.name}, applied by {peer.name}: {error}")
        else:
            print(f"    applied by {peer.name}", flush=True)

    def timed_peers(self, pair: Pair, formats: list[str]) -> set[str]:
        """The peers to run on this pair. The sizes of the others come from the record."""
        if self.recorded is None:
            return {peer.name for peer in self.peers}
        timed: set[str] = set()
        for comparison in (
            comparison_for(name, self.effort) for name in formats if not self.sizes_only
        ):
            timed.update(comparison.yardsticks)
            sizes = {
                peer: result.patch_bytes
                for peer in comparison.peers
                if (result := self.recorded.get((pair.name, peer)))
            }
            if not sizes:
                timed.update(comparison.peers if comparison.best_peer else ())
            elif comparison.best_peer:
                timed.add(min(sizes, key=sizes.__getitem__))
        return timed

    def peer_result(self, bench: Bench, peer: Tool, timed: bool) -> Result | None:
        if not timed:
            reason = "no recorded size"
        elif missing := peer.missing_programs():
            reason = f"not on PATH: {', '.join(missing)}"
        else:
            try:
                return bench.round_trip(peer, self.repeat)
            except ToolError as error:
                reason = str(error)
        result = (self.recorded or {}).get((bench.pair.name, peer.name))
        if result is None:
            print(f"  {peer.name} left out ({reason})", flush=True)
        return result

    def fail(self, pair: Pair, reason: str) -> None:
        print(f"  FAILED {reason}", flush=True)
        self.failures.append(f"FAILED {pair.name}: {reason}")


def chosen_pairs(args: argparse.Namespace, benchmark: Benchmark) -> list[Pair]:
    """The chosen pairs that one of the chosen formats is for, class by class."""
    corpus: Path = args.corpus.resolve()
    pairs = [
        Pair(name, kind, corpus / name / "old", corpus / name / "new")
        for kind in args.classes
        for name in args.names
        if args.rows[name]["class"] == kind
    ]
    if chosen := [pair for pair in pairs if benchmark.formats_for(pair)]:
        return chosen
    raise ValueError("no chosen pair is of a class that a chosen format is for")


def fetch_pairs(pairs: list[Pair], rows: dict[str, fetch.Row], extras: set[str]) -> list[Pair]:
    """Download what is missing. Extras need more tools, and are left out where they fail."""
    fetched = []
    for pair in pairs:
        try:
            fetch.fetch(pair.name, rows, pair.old.parent.parent)
        except (OSError, subprocess.CalledProcessError) as error:
            if pair.name not in extras:
                raise
            print(f"{pair.name} left out ({error})", flush=True)
        else:
            fetched.append(pair)
    return fetched


def main() -> None:
    args = parse_arguments()
    if args.chart:
        args.chart.write_text(chart.draw(chart.read_rows(args.tsv)))
        print(f"Wrote {args.chart}")
        return
    benchmark = Benchmark(
        formats=args.formats,
        effort=args.effort,
        repeat=args.repeat,
        peers=[peer for peer in PEERS if peer.name in args.peers],
        recorded=report.read_sizes(args.recorded) if args.recorded else None,
        sizes_only=args.sizes_only,
        baseline=None if args.baseline is None else baseline(args.baseline, args.effort),
        extras=args.extras,
    )
    pairs = fetch_pairs(chosen_pairs(args, benchmark), all_rows() | args.rows, args.extras)
    binary: Path = args.patchway.resolve() if args.patchway else build_patchway()
    args.tsv.parent.mkdir(parents=True, exist_ok=True)
    results: report.Results = {}
    for pair in pairs:
        print(report.pair_heading(pair), flush=True)
        with tempfile.TemporaryDirectory(prefix="patchway-bench-") as scratch:
            results[pair] = benchmark.run(Bench(pair, Path(scratch), binary))
        # After every pair, so that an interrupted run keeps what it measured.
        report.write_tsv(args.tsv, results)
    for name in args.formats:
        comparison = comparison_for(name, args.effort)
        for line in report.summary(results, patchway(name, args.effort).name, comparison):
            print(line)
    if benchmark.baseline:
        earlier = Comparison(CLASSES, (benchmark.baseline.name,))
        for line in report.summary(results, patchway("native", args.effort).name, earlier):
            print(line)
    print(f"\nWrote {args.tsv}", flush=True)
    if benchmark.failures:
        sys.exit("\n".join(benchmark.failures))


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
