"""Draws the size chart: native beside the best peer of each pair, as a static SVG."""

import math
from dataclasses import dataclass
from html import escape
from pathlib import Path

import report
from tools import FORMATS, patchway

WIDTH, ROW_HEIGHT = 760, 20
# The edges of the plot.
LEFT, RIGHT, TOP = 130, 560, 52
# Each has a contrast of over 4 to 1 against both white and near-black.
INK, OURS, THEIRS = "#747d87", "#2b7de0", "#c4620f"
UNITS = ("B", "kB", "MB", "GB", "TB")


@dataclass(frozen=True)
class Row:
    pair: str
    ours: int
    theirs: int
    peer: str


def read_rows(table: Path) -> list[Row]:
    """The pairs for which a TSV has both native's size and a peer's, in its order."""
    sizes = {key: max(result.patch_bytes, 1) for key, result in report.read_sizes(table).items()}
    ours = patchway("native", "default").name
    rows = []
    for pair in (pair for pair, tool in sizes if tool == ours):
        peers = {
            peer: sizes[pair, peer] for peer in FORMATS["native"].peers if (pair, peer) in sizes
        }
        if peers:
            best = min(peers, key=peers.__getitem__)
            rows.append(Row(pair, sizes[pair, ours], peers[best], best))
    if not rows:
        raise ValueError(f"{table}: no pair has the sizes of both {ours} and a peer")
    return rows


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y + 4:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def marks(our_x: float, their_x: float, y: float) -> str:
    """A dot for native and a square for the peer, so that colour is not the only difference."""
    return (
        f'<rect x="{their_x - 4:.0f}" y="{y - 4}" width="8" height="8" fill="{THEIRS}"/>'
        f'<circle cx="{our_x:.0f}" cy="{y}" r="4.5" fill="{OURS}"/>'
    )


def line(start: tuple[float, float], end: tuple[float, float], opacity: float) -> str:
    path = "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*start, *end)
    return f'<path d="{path}" stroke="{INK}" opacity="{opacity}"/>'


def draw(rows: list[Row]) -> str:
    powers = [math.log10(size) for row in rows for size in (row.ours, row.theirs)]
    low, high = math.floor(min(powers)), math.floor(max(powers)) + 1
    bottom = TOP + ROW_HEIGHT * len(rows)

    def x_of(size: int) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(size) - low) / (high - low)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" role="img"'
        f' viewBox="0 0 {WIDTH} {bottom + 8}" fill="{INK}"'
        ' font-family="sans-serif" font-size="12">',
        "<title>Patch sizes: native beside the best peer of each pair</title>",
        marks(LEFT, LEFT + 70, 14),
        text(LEFT + 10, 14, "native"),
        text(LEFT + 80, 14, "best peer"),
        text(RIGHT, 14, "patch size, logarithmic", "end"),
        text(RIGHT + 64, TOP - 12, "ratio", "end"),
        text(RIGHT + 78, TOP - 12, "best peer"),
    ]
    for power in range(low, high + 1):
        x = x_of(10**power)
        parts.append(line((x, TOP), (x, bottom), 0.25))
        parts.append(text(x, TOP - 12, f"{10 ** (power % 3)} {UNITS[power // 3]}", "middle"))
    for number, row in enumerate(rows):
        y = TOP + ROW_HEIGHT * number + ROW_HEIGHT // 2
        parts += [
            text(LEFT - 12, y, row.pair, "end"),
            line((x_of(row.ours), y), (x_of(row.theirs), y), 0.8),
            marks(x_of(row.ours), x_of(row.theirs), y),
            text(RIGHT + 64, y, f"{row.ours / row.theirs:.3f}", "end"),
            text(RIGHT + 78, y, row.peer),
        ]
    return "\n".join([*parts, "</svg>\n"])
