"""Checks the benchmark's own bookkeeping: `python3 -m unittest discover -s benches`."""

import contextlib
import io
import tarfile
import tempfile
import unittest
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import chart
import report
from corpus import fetch
from measure import Bench, Cost, Pair, Result, ToolError
from run import Benchmark, all_rows, chosen_pairs, fetch_pairs, parse_arguments
from tools import CLASSES, DETOOLS, FAST_FORMATS, FORMATS, PEERS, Comparison, Tool, baseline

WHOLE_FILE = Tool("whole", "cp {new} {raw};cat {raw} > {patch}", "cp {patch} {out}")


def names_chosen_by(command_line: str) -> set[str]:
    args = parse_arguments(command_line.split())
    benchmark = Benchmark(args.formats, args.effort, 1, [], None, extras=args.extras)
    return {pair.name for pair in chosen_pairs(args, benchmark)}


class BenchmarkTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="with space ")))
        self.pair = Pair("pair", "raw", self.folder / "old", self.folder / "new")
        self.pair.old.write_bytes(b"old bytes")
        self.pair.new.write_bytes(b"new bytes")
        self.bench = Bench(self.pair, self.folder, Path("unused"))

    def test_a_measured_size_can_be_read_back_as_a_record(self) -> None:
        table = self.folder / "results.tsv"
        report.write_tsv(table, {self.pair: {"whole": self.bench.round_trip(WHOLE_FILE, 2)}})
        self.assertEqual(report.read_sizes(table), {("pair", "whole"): Result(9)})

    def test_an_applier_that_fails_errs_or_does_nothing_is_caught(self) -> None:
        for command, reason in [
            ("{old}", "did not start"),
            ("false", "status 1"),
            ("cp {old} {out}", "differs"),
            ("true", "no out file"),
        ]:
            self.bench.round_trip(WHOLE_FILE, 1)
            with self.subTest(command), self.assertRaisesRegex(ToolError, reason):
                self.bench.apply(Tool("bad", "", command))

    def test_the_best_peer_is_chosen_pair_by_pair(self) -> None:
        other = Pair("other", "zip", self.pair.old, self.pair.new)
        results = {
            self.pair: {"ours": Result(10), "a": Result(80), "b": Result(500)},
            other: {"ours": Result(20), "a": Result(500), "b": Result(10)},
        }
        *_, sizes = report.summary(results, "ours", Comparison(CLASSES, ("a", "b"), best_peer=True))
        self.assertEqual(sizes.split()[1:], ["0.500", "0.125", "2.000", "2.000", "other"])

    def test_a_record_spares_all_peers_but_the_best_and_the_yardsticks(self) -> None:
        recorded = {("pair", "bsdiff"): Result(9), ("pair", "xdelta3"): Result(5)}
        benchmark = Benchmark(["native"], "default", 1, list(PEERS), recorded)
        timed = benchmark.timed_peers(self.pair, ["native", "bsdiff"])
        self.assertEqual(timed, {"xdelta3", *FORMATS["native"].yardsticks})
        benchmark.sizes_only = True
        self.assertEqual(benchmark.timed_peers(self.pair, ["native"]), set())

    def test_fast_native_is_timed_beside_its_own_rival(self) -> None:
        benchmark = Benchmark(["native"], "fast", 1, list(PEERS), {})
        self.assertEqual(benchmark.timed_peers(self.pair, ["native"]), {"hdiffz-lzma2-p2"})

    def test_the_chart_sets_native_beside_the_best_peer_on_a_logarithmic_axis(self) -> None:
        table = self.folder / "results.tsv"
        sizes = {"patchway:native": 10, "patchway:bsdiff": 20, "bsdiff": 900, "xdelta3": 100}
        report.write_tsv(table, {self.pair: {tool: Result(n) for tool, n in sizes.items()}})
        rows = chart.read_rows(table)
        self.assertEqual(rows, [chart.Row("pair", 10, 100, "xdelta3")])
        drawing = ElementTree.fromstring(chart.draw([*rows, chart.Row("<&>", 100, 999, "bsdiff")]))
        dots = [int(dot.attrib["cx"]) for dot in drawing.findall("{*}circle")]
        self.assertEqual(dots[1:], [chart.LEFT, (chart.LEFT + chart.RIGHT) // 2])

        report.write_tsv(table, {self.pair: {"bsdiff": Result(9)}})
        with self.assertRaisesRegex(ValueError, "no pair has"):
            chart.read_rows(table)

    def test_times_are_averaged_only_over_classes_in_which_every_peer_ran(self) -> None:
        other = Pair("other", "zip", self.pair.old, self.pair.new)
        ran = Result(10, Cost(1, 1, 1))
        matches = {self.pair: (ran, ran), other: (ran, Result(10))}
        times = list(report.ratio_table("", matches))[3]
        self.assertEqual(times.split(), ["diff_wall_s", "-", "1.000", "-", "1.000", "pair"])

    def test_formats_name_only_known_peers_and_classes(self) -> None:
        for comparison in [*FORMATS.values(), *FAST_FORMATS.values()]:
            self.assertLessEqual({*comparison.peers}, {DETOOLS, *(peer.name for peer in PEERS)})
            self.assertLessEqual({*comparison.classes}, {*CLASSES})
            self.assertLessEqual({*comparison.yardsticks}, {*comparison.peers})

    def test_only_native_takes_all_tables_unasked(self) -> None:
        files = {name for name, row in all_rows().items() if row["class"] != "tree"}
        self.assertEqual(names_chosen_by("--format native"), files)
        for flags in ("--format bsdiff", "--format native --effort fast"):
            self.assertEqual(names_chosen_by(flags), {*fetch.read_pairs()})
            self.assertEqual(
                names_chosen_by(f"{flags} --class raw,web"), {"tar-typescript", "web-js"}
            )
            self.assertEqual(names_chosen_by(f"{flags} tar-app"), {"tar-app"})

    def test_a_pair_with_no_record_runs_all_its_peers(self) -> None:
        benchmark = Benchmark(["native"], "default", 1, list(PEERS), {})
        self.assertEqual(benchmark.timed_peers(self.pair, ["native"]), {*FORMATS["native"].peers})

    def test_applying_is_set_beside_the_fastest_peer_that_ran_and_never_the_baseline(self) -> None:
        def ran(size: int, seconds: float) -> Result:
            return Result(size, Cost(1, 1, 1), Cost(seconds, 1, 1))

        by_tool = {"ours": ran(10, 6), "bsdiff": ran(20, 3), "xdelta3": ran(90, 2)}
        by_tool |= {"zstd-19": Result(40), baseline(1, "default").name: ran(1, 1)}
        lines = [*report.summary({self.pair: by_tool}, "ours", FORMATS["native"])]
        times = [line.split()[1] for line in lines if "apply_wall_s" in line]
        self.assertEqual(times, ["2.000", "3.000"])

    def test_a_firmware_pair_brings_the_smallest_of_its_peers_patches(self) -> None:
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w:gz") as tar:
            for name, size in {"1": 9, "2": 8, "a.patch": 5, "b.patch": 3, "c": 1}.items():
                header = tarfile.TarInfo(f"files/{name}")
                header.size = size
                tar.addfile(header, io.BytesIO(bytes(size)))
        row = {"source": "sdist", "package": "any", "member": "files/", "patches": "*.patch"}
        row |= {"old": "1", "new": "2", "old_sha256": "-", "new_sha256": "-"}
        with mock.patch.object(fetch, "source_distribution", return_value=archive.getvalue()):
            fetch.fetch("m4", {"m4": row}, self.folder)
        sizes = {path.name: path.stat().st_size for path in (self.folder / "m4").iterdir()}
        self.assertEqual(sizes, {"old": 9, "new": 8, fetch.PEER_PATCH: 3})

    def test_a_pair_that_cannot_be_fetched_is_left_out_unless_it_was_asked_for(self) -> None:
        with mock.patch.object(fetch, "fetch", side_effect=OSError("no packer")):
            with contextlib.redirect_stdout(io.StringIO()) as notice:
                self.assertEqual(fetch_pairs([self.pair], {}, {"pair"}), [])
            self.assertEqual(notice.getvalue(), "pair left out (no packer)\n")
            self.assertRaises(OSError, fetch_pairs, [self.pair], {}, set())
