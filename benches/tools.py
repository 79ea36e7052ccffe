"""What is measured: the peers, and which of them each Patchway format is compared with.

Patchway gets two threads, and no peer that has a setting for it gets more.
"""

import shutil
from dataclasses import dataclass, replace

# The classes of pairs.tsv, and those that wide.tsv and firmware.tsv add.
CORE_CLASSES = ("zip", "gzip", "exe", "raw", "image")
CLASSES = (*CORE_CLASSES, "code", "web", "packed", "firmware")
PROGRAMS = ("exe", "code")
# The peer whose patches come with the firmware pairs. It is not run, so it has no times.
DETOOLS = "detools"


@dataclass(frozen=True)
class Tool:
    """A way to make and apply a patch.

    `diff` and `apply` are commands separated by ";", each of which may end in "> FILE". No shell
    is involved. They name files as {old}, {new}, {patch}, {out} (the result of applying) and
    {raw} (a patch before its outer compression). {kind} is the pair's class.
    """

    name: str
    diff: str
    apply: str
    classes: tuple[str, ...] = CLASSES
    # The Patchway format, in its default encoding, that this tool's applier must accept.
    speaks: str | None = None

    def missing_programs(self) -> list[str]:
        """The programs that it runs and PATH does not hold."""
        programs = {command.split()[0] for command in f"{self.diff};{self.apply}".split(";")}
        return sorted(program for program in programs if not shutil.which(program))


@dataclass(frozen=True)
class Comparison:
    """The pairs that a format is for, and the peers that it is measured against."""

    classes: tuple[str, ...]
    peers: tuple[str, ...]
    # Also compare with whichever of those peers makes the smallest patch of each pair.
    best_peer: bool = False
    # Those of the peers that are run even where a record says that another is the best.
    yardsticks: tuple[str, ...] = ()
    # Measure the pairs beyond pairs.tsv without being asked for them.
    all_tables: bool = False


XZ = "xz -9 -T1 -c {raw} > {patch}"
UNXZ = "xz -d -c {patch} > {raw}"
HPATCHZ = "hpatchz {old} {patch} {out}"
# Puffin refuses a path without a dot even when told the file's type, hence the leading "/.".
PUFFDIFF = (
    "puffin --operation=puffdiff --src_file=/.{old} --dst_file=/.{new} --patch_file={patch}"
    " --src_file_type={kind} --dst_file_type={kind}"
)
PUFFPATCH = "puffin --operation=puffpatch --src_file={old} --dst_file={out} --patch_file={patch}"
DELTA_GENERATOR = "delta_generator --max_threads=2 --partition_names=system --old_partitions={old}"

PEERS = (
    Tool(
        "bsdiff",
        "bsdiff {old} {new} {patch}",
        "bspatch {old} {out} {patch}",
        # It is at its slowest on compressed bytes, in which there is nothing to match.
        classes=tuple(kind for kind in CLASSES if kind != "packed"),
        speaks="bsdiff",
    ),
    Tool(
        "aosp-bsdiff",
        "aosp-bsdiff --format bsdf2 --type bz2:brotli {old} {new} {patch}",
        "aosp-bspatch {old} {out} {patch}",
        speaks="bsdf2",
    ),
    Tool(
        "xdelta3",
        "xdelta3 -e -9 -S lzma -B 268435456 -D -s {old} {new} {patch}",
        "xdelta3 -d -B 268435456 -D -R -s {old} {patch} {out}",
    ),
    Tool(
        "zstd-19",
        "zstd -q -19 --long=28 --patch-from={old} {new} -o {patch}",
        "zstd -q -d --long=28 --patch-from={old} {patch} -o {out}",
    ),
    Tool("hdiffz-bsdiff", "hdiffz -m-6 -BSD -d -p-2 {old} {new} {patch}", HPATCHZ, speaks="bsdiff"),
    Tool("hdiffz-lzma2", "hdiffz -m-6 -SD -d -p-1 -c-lzma2-9-16m {old} {new} {patch}", HPATCHZ),
    Tool("hdiffz-lzma2-p2", "hdiffz -m-6 -SD -d -p-2 -c-lzma2-9-16m {old} {new} {patch}", HPATCHZ),
    Tool(
        "zucchini+xz",
        "zucchini -gen {old} {new} {raw};" + XZ,
        UNXZ + ";zucchini -apply {old} {raw} {out}",
        classes=PROGRAMS,
        speaks="zucchini",
    ),
    Tool(
        "zucchini-v1+xz",
        "zucchini-v1 -gen {old} {new} {raw};" + XZ,
        UNXZ + ";zucchini-v1 -apply {old} {raw} {out}",
        classes=PROGRAMS,
        speaks="zucchini-v1",
    ),
    Tool(
        "archive-patcher+xz",
        "archive-patcher --generate --old {old} --new {new} --patch {raw};" + XZ,
        UNXZ + ";archive-patcher --apply --old {old} --patch {raw} --new {out}",
        classes=("zip",),
        speaks="file-by-file",
    ),
    Tool(
        "puffin-bsdiff",
        PUFFDIFF + " --patch_algorithm=0",
        PUFFPATCH,
        classes=("zip", "gzip"),
        speaks="puffin",
    ),
    Tool(
        "puffin-zucchini",
        PUFFDIFF + " --patch_algorithm=1",
        PUFFPATCH,
        classes=("zip", "gzip"),
        speaks="puffin-zucchini",
    ),
    Tool(
        "update_engine",
        DELTA_GENERATOR + " --new_partitions={new} --minor_version=8 --out_file={patch}",
        "truncate -r {new} {out};" + DELTA_GENERATOR + " --new_partitions={out} --in_file={patch}",
        classes=("image",),
        speaks="crau",
    ),
)

FORMATS = {
    "native": Comparison(
        CLASSES,
        (
            "bsdiff",
            "xdelta3",
            "zstd-19",
            "hdiffz-lzma2",
            "zucchini+xz",
            "archive-patcher+xz",
            "puffin-bsdiff",
            "puffin-zucchini",
            "update_engine",
            DETOOLS,
        ),
        best_peer=True,
        yardsticks=("hdiffz-lzma2", "zucchini+xz", "archive-patcher+xz", DETOOLS),
        all_tables=True,
    ),
    "bsdiff": Comparison(CLASSES, ("bsdiff", "hdiffz-bsdiff")),
    "bsdf2": Comparison(CLASSES, ("bsdiff", "hdiffz-bsdiff")),
    "file-by-file": Comparison(("zip",), ("archive-patcher+xz",)),
    "puffin": Comparison(("zip", "gzip"), ("puffin-bsdiff",)),
    "puffin-zucchini": Comparison(("zip", "gzip"), ("puffin-zucchini",)),
    "zucchini": Comparison(PROGRAMS, ("zucchini+xz",)),
    "zucchini-v1": Comparison(PROGRAMS, ("zucchini-v1+xz",)),
    "crau": Comparison(("image",), ("update_engine",)),
    "crau-in-place": Comparison(("image",), ("bsdiff",)),
}

# Where the fast effort has rivals of its own.
FAST_FORMATS = {
    "native": Comparison(CLASSES, ("hdiffz-lzma2-p2",), yardsticks=("hdiffz-lzma2-p2",))
}


def comparison_for(format_name: str, effort: str) -> Comparison:
    return (FORMATS | FAST_FORMATS if effort == "fast" else FORMATS)[format_name]


def patchway(format_name: str, effort: str) -> Tool:
    """Patchway writing one format. {patchway} stands for the path of its binary."""
    options = f"--format {format_name} --effort {effort} --threads 2"
    return Tool(
        f"patchway:{format_name}",
        "{patchway} diff {old} {new} -o {patch} " + options,
        "{patchway} apply {old} {patch} -o {out}",
    )


def baseline(revision: int, effort: str) -> Tool:
    """Patchway writing `native` for the appliers of an earlier revision. It is no peer."""
    ours = patchway("native", effort)
    return replace(ours, name=f"{ours.name}-{revision}", diff=f"{ours.diff} --revision {revision}")
