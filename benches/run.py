#!/usr/bin/env python3
"""Measure Patchway on the corpus, beside whichever peers are on PATH (Linux).

Every patch is applied and compared with the new file, and each peer that speaks a format also
applies Patchway's patch. The exit status is 1 if one of Patchway's patches fails either check.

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
from tools import CLASSES, FORMATS, PEERS, Tool, comparison_for, patchway

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "patchway"
RECORDED_HELP = (
    "read the peers' sizes instead of diffing; for native, still run each pair's best peer,"
    " archive-patcher and Zucchini, for their times"
)


def parse_arguments() -> argparse.Namespace:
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
    add("--pairs", type=Path, default=fetch.PAIRS, metavar="TSV", help="another table of pairs")
    add("--corpus", type=Path, default=CACHE / "corpus", metavar="DIR", help="default: %(default)s")
    add("--patchway", type=Path, metavar="PATH", help="measure this binary instead of building one")
    add("--tsv", type=Path, default=ROOT / "target/benchmark.tsv", help="default: %(default)s")
    add("--chart", type=Path, metavar="SVG", help="run nothing: draw native's sizes from --tsv")
    args = parser.parse_intermixed_args()

    def chosen(what: str, given: list[str] | None, known: list[str]) -> list[str]:
        if unknown := [name for name in given or [] if name not in known]:
            parser.error(f"unknown {what} {', '.join(unknown)}: choose from {', '.join(known)}")
        return [name for name in known if not given or name in given]

    args.names = chosen("pair", args.names, list(fetch.read_pairs(args.pairs)))
    args.classes = chosen("class", args.classes, list(CLASSES))
    args.formats = chosen("format", args.formats, list(FORMATS))
    args.peers = chosen("peer", args.peers, [peer.name for peer in PEERS])
    if args.repeat < 1:
        parser.error("--repeat must be at least 1")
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


def fetch_pairs(args: argparse.Namespace) -> list[Pair]:
    """The chosen pairs that one of the chosen formats is for, downloaded if need be."""
    rows = fetch.read_pairs(args.pairs)
    classes = {kind for name in args.formats for kind in FORMATS[name].classes} & {*args.classes}
    names = [name for name in args.names if rows[name]["class"] in classes]
    if not names:
        raise ValueError("no chosen pair is of a class that a chosen format is for")
    corpus: Path = args.corpus.resolve()
    for name in names:
        fetch.fetch(name, rows, corpus)
    return [Pair(n, rows[n]["class"], corpus / n / "old", corpus / n / "new") for n in names]


@dataclass
class Benchmark:
    """What to run on each pair, and the failures of Patchway's patches so far."""

    formats: list[str]
    effort: str
    repeat: int
    peers: list[Tool]
    recorded: dict[tuple[str, str], Result] | None
    sizes_only: bool = False
    failures: list[str] = field(default_factory=list)

    def run(self, bench: Bench) -> dict[str, Result]:
        """Each format that is for this pair, then their peers, once each."""
        formats = [name for name in self.formats if bench.pair.kind in FORMATS[name].classes]
        peers = [peer for peer in self.peers if bench.pair.kind in peer.classes]
        results: dict[str, Result] = {}
        for name in formats:
            ours = patchway(name, self.effort)
            try:
                results[ours.name] = bench.round_trip(ours, self.repeat)
            except ToolError as error:
                self.fail(bench.pair, f"{ours.name}: {error}")
                continue
            print(report.line(ours.name, report.cells(results[ours.name])), flush=True)
            for peer in peers:
                if peer.speaks == name and not peer.missing_programs():
                    self.cross_check(bench, ours, peer)
        timed = self.timed_peers(bench.pair, formats)
        for peer in peers:
            compared = any(peer.name in comparison_for(name, self.effort).peers for name in formats)
            if compared and (result := self.peer_result(bench, peer, peer.name in timed)):
                results[peer.name] = result
                print(report.line(peer.name, report.cells(result)), flush=True)
        return results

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
            if comparison.best_peer and sizes:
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
    )
    pairs = fetch_pairs(args)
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
    print(f"\nWrote {args.tsv}", flush=True)
    if benchmark.failures:
        sys.exit("\n".join(benchmark.failures))


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
