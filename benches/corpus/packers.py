"""How each kind of release is packed by those who ship it.

Each is a bash command that packs the folder $TREE into the file $OUT, in an empty working folder.
"""

import os
import subprocess
import tempfile
from pathlib import Path

# The time stamped on every file, so that old and new differ by content alone.
EPOCH = 1_700_000_000

TAR = 'tar --sort=name --owner=0 --group=0 --numeric-owner -C "$TREE" -cf - .'
SQUASHFS = f'mksquashfs "$TREE" "$OUT" -quiet -no-progress -all-root -no-xattrs -mkfs-time {EPOCH}'
DEB = (
    'cp -a "$TREE" root && mkdir -m 755 root/DEBIAN && printf "%s\\n" "Package: app" "Version: 1"'
    ' "Architecture: all" "Maintainer: none" "Description: app" >root/DEBIAN/control'
    f" && SOURCE_DATE_EPOCH={EPOCH} dpkg-deb --root-owner-group"
)
RPM = (
    'printf "%s\\n" "Name: app" "Version: 1" "Release: 1" "Summary: app" "License: MIT"'
    ' "AutoReqProv: no" %description app %install "cp -a $TREE %{buildroot}/app" %files /app >spec'
    ' && rpmbuild --quiet -bb spec -D "_topdir $PWD" -D "__os_install_post %nil"'
    ' -D "_build_id_links none"'
)
PACKERS = {
    "tar": f'{TAR} >"$OUT"',
    "tar.xz": f'{TAR} | xz -6 -T1 >"$OUT"',
    "tar.xz-threads": f'{TAR} | xz -2 -T2 >"$OUT"',
    "tar.zst": f'{TAR} | zstd -q -3 -T2 >"$OUT"',
    "tar.zst-19": f'{TAR} | zstd -q -19 >"$OUT"',
    "tar.bz2": f'{TAR} | bzip2 -9 >"$OUT"',
    "cpio.lz4": 'cd "$TREE" && find . | LC_ALL=C sort'
    ' | cpio --quiet --reproducible -o -H newc | lz4 -q -l -9 >"$OUT"',
    "squashfs-gzip": f"{SQUASHFS} -comp gzip",
    "squashfs-xz": f"{SQUASHFS} -comp xz -no-fragments",
    "squashfs-zstd": f"{SQUASHFS} -comp zstd",
    "erofs-lz4hc": f"mkfs.erofs --quiet -zlz4hc -T{EPOCH} --all-root"
    ' -U 11111111-2222-3333-4444-555555555555 "$OUT" "$TREE"',
    "deb-zstd": f'{DEB} -Zzstd -b root "$OUT" >/dev/null',
    "rpm-xz": f'{RPM} -D "_binary_payload w2.xzdio" && mv RPMS/*/*.rpm "$OUT"',
    "rpm-zstd": f'{RPM} -D "_binary_payload w7.zstdio" && mv RPMS/*/*.rpm "$OUT"',
}


def pack(packer: str, tree: Path, out: Path) -> None:
    env = {**os.environ, "TREE": str(tree), "OUT": str(out)}
    with tempfile.TemporaryDirectory() as folder:
        command = ["bash", "-o", "pipefail", "-c", PACKERS[packer]]
        subprocess.run(command, check=True, env=env, cwd=folder)
