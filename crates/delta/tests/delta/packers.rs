//! The native format on what the real packers write, beside the patch of the same files in a tar.

use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use patchway_delta::{ApplyOptions, DiffOptions, Format, explain};
use patchway_fixtures::containers::{Files, edited, files, tar};
use patchway_fixtures::{Random, edit, gzip, medley, programs, prose};

use crate::harness::{assert_at_most, round_trip_with};
use crate::native::{costliest, native};
use crate::outside::run;

const TAR: &str = "tar --sort=name --mtime=@1 -C tree -cf - .";
const CPIO: &str = "(cd tree && find . | LC_ALL=C sort | cpio --quiet --reproducible -o -H newc)";
const SQUASHFS: &str = "mksquashfs tree output -quiet -no-progress -no-xattrs";
const EROFS: &str = "mkfs.erofs --quiet -T1";
const DEB: &str = "mkdir -m 755 tree/DEBIAN && printf '%s\\n' 'Package: app' 'Version: 1' \
    'Architecture: all' 'Maintainer: none' 'Description: app' >tree/DEBIAN/control && dpkg-deb";
const RPM: &str = "printf '%s\\n' 'Name: app' 'Version: 1' 'Release: 1' 'Summary: app' 'License: MIT' \
    'AutoReqProv: no' %description app %install \"cp -a $PWD/tree %{buildroot}/app\" %files /app >spec \
    && rpmbuild --quiet -bb spec -D \"_topdir $PWD\" -D '__os_install_post %nil'";

/// Hundreds of short files, of which a few change, come and go; a program; and long files.
static RELEASES: LazyLock<[Files; 2]> = LazyLock::new(|| {
    let (_, _, old_program, new_program) = programs::releases().swap_remove(0);
    let (text, mixed, noise) = (prose(2, 20_000), medley(1, 600_000), Random(1).bytes(150_000));
    let sparse = |end: &[u8]| [&text[..], &vec![0; 300_000], end].concat();
    let mut old = files(600, 700);
    let mut new = old.clone();
    new.iter_mut().step_by(90).for_each(|file| file.1 = edit(&file.1));
    new.remove(7);
    new.push(("lib/100-added.txt".into(), prose(7, 300)));
    for (name, before, after) in [
        ("bin/program", old_program, new_program),
        ("doc/text.gz", gzip(&text), gzip(&edit(&text))),
        ("data/medley", mixed.clone(), edit(&mixed)),
        ("data/noise", noise.clone(), edit(&noise)),
        ("data/sparse", sparse(b"old"), sparse(b"newer")),
        ("data/twin", mixed[..200_000].to_vec(), mixed[..200_000].to_vec()),
        ("data/twin-2", mixed[..200_000].to_vec(), mixed[..200_000].to_vec()),
        ("empty", Vec::new(), Vec::new()),
    ] {
        old.push((name.into(), before));
        new.push((name.into(), after));
    }
    [old, new]
});
static CONTENTS_PATCH_LEN: LazyLock<usize> =
    LazyLock::new(|| native(&tar(&RELEASES[0], 1), &tar(&RELEASES[1], 1)).len());

/// Runs `script` beside a folder `tree` of the files, and reads its `output`.
fn pack(files: &Files, script: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join("tree").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let script =
        format!("ln -s empty tree/link && find tree -exec touch -hd @1 {{}} + && {script}");
    run(Command::new("bash").args(["-eo", "pipefail", "-c", &script]).current_dir(&folder));
    fs::read(folder.path().join("output")).unwrap()
}

fn patch_of(script: &str) -> Vec<u8> {
    let [old, new] = RELEASES.each_ref().map(|files| pack(files, script));
    native(&old, &new)
}

/// Each script's patch is at most `extra` bytes longer than that of the contents.
#[track_caller]
fn assert_within(extra: usize, scripts: impl IntoIterator<Item = String>) {
    let ceiling = *CONTENTS_PATCH_LEN + extra;
    let lens = scripts.into_iter().map(|script| (patch_of(&script).len(), script));
    let over = Vec::from_iter(lens.filter(|it| it.0 > ceiling));
    assert!(over.is_empty(), "over {ceiling} bytes: {over:#?}");
}

fn piped(archive: &str, compressors: &str) -> Vec<String> {
    compressors.split(", ").map(|command| format!("{archive} | {command} >output")).collect()
}

#[test]
#[ignore = "needs Debian's xz-utils"]
fn xz_and_lzma_are_redone() {
    let commands = "xz -0, xz -6 -T1, xz -3e -C sha256, xz -1 -T2 --block-size=300KiB -C none, \
        xz -C crc32 --x86 --lzma2=preset=2,dict=32MiB, xz --delta=dist=4 --lzma2=preset=1,lc=1,pb=0, \
        xz -2 -F lzma";
    assert_within(500, piped(TAR, commands));
}

#[test]
#[ignore = "needs Debian's bzip2, lz4 and cpio"]
fn bzip2_and_lz4_are_redone() {
    let commands =
        "bzip2 -9, bzip2 -2, lz4, lz4 -9 -B4 -BX, lz4 -BD -B5, lz4 -BD -B5000, lz4 -l, lz4 -l -9";
    assert_within(700, piped(CPIO, commands));
}

#[test]
#[ignore = "needs Debian's zstd"]
fn zstd_is_redone() {
    let commands =
        "zstd -1, zstd -3 -T2, zstd --single-thread -3, zstd -6, zstd -9, zstd -15, zstd -19";
    assert_within(1500, piped(TAR, commands));
}

#[test]
#[ignore = "needs Debian's squashfs-tools"]
fn squashfs_is_opened() {
    let options = "-comp gzip, -comp gzip -b 16K -always-use-fragments -no-exports, \
        -comp xz -no-fragments, -comp xz -Xbcj x86 -b 1M, -comp lz4, -comp lz4 -Xhc -noI, -comp zstd, \
        -comp zstd -Xcompression-level 3 -noF, -comp lzma";
    assert_within(1500, options.split(", ").map(|options| format!("{SQUASHFS} {options}")));
}

#[test]
#[ignore = "needs Debian's squashfs-tools"]
fn only_the_changed_blocks_of_a_file_are_compressed_again() {
    let work = |new: Vec<u8>| {
        let image = |text| pack(&vec![("a".into(), text)], &format!("{SQUASHFS} -comp xz -b 32K"));
        let patch = native(&image(prose(1, 1 << 20)), &image(new));
        explain(&patch, &ApplyOptions::default()).unwrap().work.unwrap()
    };
    let mut in_place = prose(1, 1 << 20);
    in_place[500_000] ^= 1;
    assert!(work(in_place) * 10 < work(edit(&prose(1, 1 << 20))));
}

#[test]
#[ignore = "needs Debian's squashfs-tools"]
fn short_files_count_against_the_expansion_limit_by_their_lengths() {
    let image = |files| pack(&files, &format!("{SQUASHFS} -comp lz4 -b 1M -no-fragments"));
    let (old, mut options) = (files(100, 2000), DiffOptions::new(Format::Native));
    options.max_expanded = 1 << 20;
    assert_at_most(&round_trip_with(&image(old.clone()), &image(edited(&old)), &options), 1000);
}

#[test]
#[ignore = "needs Debian's erofs-utils and xz-utils"]
fn an_inlined_tail_costs_only_itself_in_an_image_that_is_compressed() {
    assert_within(8000, [format!("{EROFS} -zlz4 image tree && xz -0 <image >output")]);
}

#[test]
#[ignore = "needs Debian's erofs-utils"]
fn erofs_is_opened() {
    let options = ["-zlz4", "-zlz4hc", "-zlz4hc,12 -C65536", "-zlz4hc -Eforce-inode-extended"];
    assert_within(6000, options.map(|options| format!("{EROFS} {options} output tree")));
}

#[test]
#[ignore = "needs Debian's dpkg"]
fn a_deb_is_opened() {
    assert_within(1500, ["xz -z2", "zstd"].map(|codec| format!("{DEB} -Z{codec} -b tree output")));
}

#[test]
#[ignore = "needs Debian's rpm"]
fn an_rpm_is_opened() {
    let script = |it| format!("{RPM} -D '_binary_payload {it}' && mv RPMS/*/*.rpm output");
    assert_within(
        3000,
        ["w2.xzdio", "w2T2.xzdio", "w7.zstdio", "w9.bzdio", "w6.gzdio"].map(script),
    );
}

#[test]
#[ignore = "needs Debian's fdisk, android-sdk-libsparse-utils and squashfs-tools"]
fn images_are_opened_in_partitions_and_in_sparse_images() {
    let partitioned = |label| {
        format!(
            "{SQUASHFS} && truncate -s 6M disk && echo 2048,8000 | sfdisk -q -X {label} disk \
             && dd if=output of=disk bs=1M seek=1 conv=notrunc status=none"
        )
    };
    assert_within(
        1500,
        [
            format!("{} && mv disk output", partitioned("dos")),
            format!("{} && img2simg disk output", partitioned("gpt")),
        ],
    );
}

#[test]
#[ignore = "needs Debian's p7zip and squashfs-tools"]
fn what_cannot_be_redone_is_named() {
    for (script, reason) in [
        ("7zr a -mx1 a.7z tree && mv a.7z output".into(), "7z, left compressed"),
        (
            format!("{TAR} | 7zr a -si a.xz && mv a.xz output"),
            "xz, left compressed: no known compressor",
        ),
        (format!("{SQUASHFS} -comp lzo"), "LZO, left compressed"),
    ] {
        let part = costliest(&patch_of(&script));
        assert!(part.reason.contains(reason), "{part:?}");
    }
}
