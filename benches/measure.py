"""Runs one tool on one pair: what its diff and apply cost, and whether the result is right."""

import filecmp
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tools import Tool

TIMED = Path(__file__).with_name("timed.py")


class ToolError(Exception):
    """A tool failed, or made a wrong file."""


@dataclass(frozen=True)
class Pair:
    name: str
    kind: str
    old: Path
    new: Path


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    # Peak resident set, mapped files included.
    mib: float


@dataclass(frozen=True)
class Result:
    """A patch's size and, unless the size was only read from a record, its costs."""

    patch_bytes: int
    diff: Cost | None = None
    apply: Cost | None = None


def run_command(words: list[str]) -> Cost:
    """Run one command, which may end in "> FILE"."""
    output = os.devnull
    if words[-2:-1] == [">"]:
        words, output = words[:-2], words[-1]
    command = [sys.executable, "-I", "-S", str(TIMED), output, *words]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    last_line = done.stderr.strip().rpartition("\n")[2]
    if done.returncode != 0:
        raise ToolError(f"{words[0]} did not start: {last_line}")
    status, *figures = done.stdout.split()
    if status != "0":
        raise ToolError(f"{words[0]} ended with status {status}: {last_line}")
    return Cost(*map(float, figures))


def fastest(run: Callable[[], Cost], repeat: int) -> Cost:
    return min((run() for _ in range(repeat)), key=lambda cost: cost.wall_s)


class Bench:
    """One pair and a scratch folder, which holds the patch that was made last."""

    def __init__(self, pair: Pair, scratch: Path, patchway: Path) -> None:
        self.pair = pair
        self.patch, self.raw, self.out = scratch / "patch", scratch / "raw", scratch / "out"
        self.patchway = patchway

    def round_trip(self, tool: Tool, repeat: int) -> Result:
        """Diff and apply, keeping the fastest of `repeat` runs of each."""
        diff = fastest(lambda: self.diff(tool), repeat)
        apply = fastest(lambda: self.apply(tool), repeat)
        return Result(self.patch.stat().st_size, diff, apply)

    def diff(self, tool: Tool) -> Cost:
        return self._run(tool.diff, makes=self.patch)

    def apply(self, tool: Tool) -> Cost:
        """Apply the last patch, whoever made it, and compare the result with the new file."""
        cost = self._run(tool.apply, makes=self.out)
        filecmp.clear_cache()
        if not filecmp.cmp(self.out, self.pair.new, shallow=False):
            raise ToolError("the patched file differs from the new one")
        return cost

    def _run(self, commands: str, makes: Path) -> Cost:
        makes.unlink(missing_ok=True)
        self.raw.unlink(missing_ok=True)
        names = vars(self) | vars(self.pair)
        costs = [
            run_command([word.format_map(names) for word in command.split()])
            for command in commands.split(";")
        ]
        if not makes.exists():
            raise ToolError(f"no {makes.name} file was written")
        return Cost(
            wall_s=sum(cost.wall_s for cost in costs),
            cpu_s=sum(cost.cpu_s for cost in costs),
            mib=max(cost.mib for cost in costs),
        )
