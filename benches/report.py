"""Shows results: a line for each, ratios to the peers, and a TSV."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean

from measure import Pair, Result
from tools import Comparison

# By pair, then by the tool's name.
Results = dict[Pair, dict[str, Result]]
# By pair: Patchway's result and a peer's.
Matches = dict[Pair, tuple[Result, Result]]

# The figures of a result, with the decimals worth showing.
DECIMALS = {
    "patch_bytes": 0,
    "diff_wall_s": 3,
    "diff_cpu_s": 3,
    "diff_mib": 0,
    "apply_wall_s": 3,
    "apply_cpu_s": 3,
    "apply_mib": 0,
}
# A very short run can be charged no CPU time at all, and a ratio needs more than zero.
SMALLEST_FIGURE = 0.001


def figures(result: Result) -> dict[str, float]:
    """Those of the figures in DECIMALS that the result has."""
    found: dict[str, float] = {"patch_bytes": result.patch_bytes}
    for stage, cost in (("diff", result.diff), ("apply", result.apply)):
        if cost:
            found |= {f"{stage}_{name}": value for name, value in asdict(cost).items()}
    return found


def cells(result: Result) -> list[str]:
    found = figures(result)
    return [f"{found[name]:.{n}f}" if name in found else "-" for name, n in DECIMALS.items()]


def line(label: str, columns: Iterable[str]) -> str:
    return f"  {label:<26}" + "".join(f"{column:>14}" for column in columns)


def pair_heading(pair: Pair) -> str:
    sizes = f"{pair.old.stat().st_size} -> {pair.new.stat().st_size} bytes"
    return f"\n{pair.name} ({pair.kind}, {sizes})\n" + line("", DECIMALS)


def match(results: Results, ours: str, peers: Sequence[str], by: str = "patch_bytes") -> Matches:
    """Our result beside the peer's that is lowest in one figure, for each pair that has both."""
    matches: Matches = {}
    for pair, by_tool in results.items():
        theirs = [
            by_tool[peer] for peer in peers if peer in by_tool and by in figures(by_tool[peer])
        ]
        if ours in by_tool and theirs:
            matches[pair] = by_tool[ours], min(theirs, key=lambda result: figures(result)[by])
    return matches


def ratios(matches: Matches) -> dict[str, dict[Pair, float]]:
    """Ours over theirs, by figure and then by pair."""
    found: dict[str, dict[Pair, float]] = {}
    for pair, (ours, theirs) in matches.items():
        our_figures = figures(ours)
        for name, value in figures(theirs).items():
            ratio = max(our_figures[name], SMALLEST_FIGURE) / max(value, SMALLEST_FIGURE)
            found.setdefault(name, {})[pair] = ratio
    return found


def ratio_table(title: str, matches: Matches) -> Iterator[str]:
    """Geometric means over all pairs and over each class, then the worst pair."""
    groups = {"all": list(matches)}
    for pair in matches:
        groups.setdefault(pair.kind, []).append(pair)
    yield f"\n{title}"
    yield line("", [*(f"{kind} ({len(pairs)})" for kind, pairs in groups.items()), "worst"])
    for name, by_pair in ratios(matches).items():
        # A peer whose size was read from a record has no times, and a partial mean would mislead.
        means = [
            f"{geometric_mean(map(by_pair.__getitem__, pairs)):.3f}"
            if by_pair.keys() >= {*pairs}
            else "-"
            for pairs in groups.values()
        ]
        worst = max(by_pair, key=by_pair.__getitem__)
        yield line(name, [*means, f"{by_pair[worst]:.3f}"]) + f"  {worst.name}"


def summary(results: Results, ours: str, comparison: Comparison) -> Iterator[str]:
    rivals: dict[str, Sequence[str]] = {
        peer: [peer] for peer in comparison.yardsticks or comparison.peers
    }
    if comparison.best_peer:
        rivals["the best peer of each pair"] = comparison.peers
    for label, peers in rivals.items():
        if matches := match(results, ours, peers):
            yield from ratio_table(f"{ours} / {label} (below 1 is better)", matches)
    if comparison.best_peer and (matches := match(results, ours, comparison.peers, "apply_wall_s")):
        title = f"{ours} / the peer that applies fastest, of those that ran (below 1 is better)"
        yield from ratio_table(title, matches)


def write_tsv(path: Path, results: Results) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, delimiter="\t", lineterminator="\n")
        table.writerow(["pair", "class", "peer", "old_bytes", "new_bytes", *DECIMALS])
        for pair, by_tool in results.items():
            sizes = pair.old.stat().st_size, pair.new.stat().st_size
            for tool, result in by_tool.items():
                table.writerow([pair.name, pair.kind, tool, *sizes, *cells(result)])


def read_sizes(path: Path) -> dict[tuple[str, str], Result]:
    """Patch sizes from an earlier TSV, by pair and peer. Times compare only within one run."""
    with path.open(newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        try:
            return {(row["pair"], row["peer"]): Result(int(row["patch_bytes"])) for row in rows}
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path}: each row needs a pair, a peer and patch_bytes") from error
