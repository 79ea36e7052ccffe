"""Seeded pairs of any size. The same share of each changes, so the work should follow the size."""

import gzip
import io
import itertools
import random
import struct
import subprocess
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

Files = dict[str, bytes]
# Writes an archive or an image of these files.
Packer = Callable[[Files, Path], None]

# One file or function in this many is edited, and a fifth as many are added and removed.
CHANGE_EVERY = 50
FILES_PER_FOLDER = 100
BLOCK = 4096


def releases(count: int, size: int) -> tuple[Files, Files]:
    """Two releases of about `count` text files, of `size` bytes on average."""
    rng = random.Random(1)
    letters = b"abcdefghijklmnopqrstuvwxyz"
    words = [bytes(rng.choices(letters, k=rng.randint(4, 10))) for _ in range(4096)]

    def text(length: int) -> bytes:
        return b" ".join(rng.choices(words, k=length // 8))

    old: Files = {}
    new: Files = {}
    for index in range(count):
        name = f"folder{index // FILES_PER_FOLDER}/file{index}.txt"
        content = text(rng.randint(size // 2, size * 3 // 2))
        old[name] = new[name] = content
        if index % CHANGE_EVERY == 0:
            at = rng.randrange(len(content))
            new[name] = content[:at] + text(16 + size // 50) + content[at + size // 100 :]
        elif index % (5 * CHANGE_EVERY) == 1:
            del new[name]
        elif index % (5 * CHANGE_EVERY) == 2:
            new[f"{name}.new"] = text(size)
    return old, new


def pack_joined(files: Files, path: Path) -> None:
    path.write_bytes(b"".join(files.values()))


def pack_zip(files: Files, path: Path) -> None:
    """From 65,536 entries on, it is a zip64."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def pack_tar_gz(files: Files, path: Path) -> None:
    tar = io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    path.write_bytes(gzip.compress(tar.getvalue(), compresslevel=6, mtime=0))


def pack_ext4(files: Files, path: Path) -> None:
    """Needs mke2fs, whose inodes hold the time of the run."""
    blocks = sum(len(content) // BLOCK + 1 for content in files.values()) + len(files) // 10
    with tempfile.TemporaryDirectory(dir=path.parent) as root:
        for name, content in files.items():
            file = Path(root, name)
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(content)
        command = ["mke2fs", "-q", "-t", "ext4", "-O", "^has_journal,^resize_inode", "-d", root]
        command += ["-b", str(BLOCK), "-N", str(len(files) * 11 // 10 + 32)]
        command += ["-U", "00000000-0000-4000-8000-000000000000"]
        subprocess.run([*command, path, str(blocks * 11 // 10)], check=True, capture_output=True)


def programs(size: int) -> tuple[bytes, bytes]:
    """Two x86-64 ELF files of about `size` bytes. Edited functions grow, so most calls change."""
    rng = random.Random(1)
    # Register moves, with no byte that could be taken for a branch.
    moves = [bytes([0x48, 0x89, 0xC0 + operands]) for operands in range(32)]
    runs = [b"".join(rng.choices(moves, k=rng.randint(8, 31))) for _ in range(1 << 14)]
    calls_each, function_size = 8, 512
    count = size // function_size

    def calls(number: int) -> list[tuple[bytes, int]]:
        return [(run, rng.randrange(count)) for run in rng.choices(runs, k=number)]

    old = [calls(calls_each) for _ in range(count)]
    new = [body + calls(1) if at % CHANGE_EVERY == 0 else body for at, body in enumerate(old)]
    return elf(link(old)), elf(link(new))


def link(functions: list[list[tuple[bytes, int]]]) -> bytes:
    """The code of functions that are lists of some instructions and a function to call next."""
    call_size = 5
    sizes = (sum(len(run) + call_size for run, _ in body) + 1 for body in functions)
    starts = list(itertools.accumulate(sizes, initial=0))
    code = bytearray()
    for body in functions:
        for run, callee in body:
            code += run
            code += struct.pack("<Bi", 0xE8, starts[callee] - len(code) - call_size)
        code += b"\xc3"
    return bytes(code)


def elf(code: bytes) -> bytes:
    """A shared object with one segment, and the sections .text and .shstrtab."""
    names = b"\0.text\0.shstrtab\0".ljust(24, b"\0")
    code += bytes(-len(code) % 8)
    names_at = BLOCK + len(code)
    header = b"\x7fELF\x02\x01\x01".ljust(16, b"\0") + struct.pack(
        "<HHIQQQI6H", 3, 62, 1, BLOCK, 64, names_at + len(names), 0, 64, 56, 1, 64, 3, 2
    )
    segment = struct.pack("<II6Q", 1, 5, 0, 0, 0, names_at, names_at, BLOCK)
    section = struct.Struct("<IIQQQQIIQQ")
    sections = bytes(section.size) + section.pack(1, 1, 6, BLOCK, BLOCK, len(code), 0, 0, 16, 0)
    sections += section.pack(7, 3, 0, 0, names_at, len(names), 0, 0, 1, 0)
    return (header + segment).ljust(BLOCK, b"\0") + code + names + sections
