//! Each stated limit, passed by far, by a program that has little memory.

use std::fs::File;

use patchway_delta::Format;

use crate::sandbox::Sandbox;
use crate::shell::after;

/// 96 MiB: room for the program and two threads, and not for what any of these inputs asks for.
const LITTLE_MEMORY: &str = "ulimit -d 98304";

fn write_sparse(sandbox: &Sandbox, name: &str, len: u64) {
    File::create(sandbox.path(name)).unwrap().set_len(len).unwrap();
}

fn gzip(deflate: &[u8], crc: u32, len: usize) -> Vec<u8> {
    let header = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0];
    [&header, deflate, &crc.to_le_bytes(), &(len as u32).to_le_bytes()].concat()
}

/// `content` in gzip, as one stored block.
fn wrapped(content: &[u8]) -> Vec<u8> {
    let len = u16::try_from(content.len()).unwrap();
    let deflate = [&[1], &len.to_le_bytes()[..], &(!len).to_le_bytes(), content].concat();
    gzip(&deflate, crc32fast::hash(content), content.len())
}

/// A gzip member that inflates to `mib` MiB: `start`, and then zeros.
fn bomb(start: &[u8], mib: usize) -> Vec<u8> {
    let (mut content, mut zlib) = (vec![0; mib << 20], vec![0; start.len() + (mib << 12)]);
    content[..start.len()].copy_from_slice(start);
    let mut len = zlib.len() as _;
    // SAFETY: each pointer goes with the length of its own buffer.
    #[allow(unsafe_code)]
    let status = unsafe {
        libz_sys::compress2(zlib.as_mut_ptr(), &mut len, content.as_ptr(), content.len() as _, 6)
    };
    assert_eq!(status, libz_sys::Z_OK);
    gzip(&zlib[2..len as usize - 4], crc32fast::hash(&content), content.len())
}

#[track_caller]
fn round_trips(sandbox: &Sandbox, flags: &str) {
    for arguments in
        [&format!("diff old new -o patch --threads 2 {flags}"), "apply old patch -o out"]
    {
        let output = after(LITTLE_MEMORY, &sandbox.command(arguments)).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    assert!(sandbox.read("out") == sandbox.read("new"));
}

#[test]
fn a_file_past_a_formats_offsets_is_refused() {
    let sandbox = Sandbox::new();
    write_sparse(&sandbox, "huge", 2 << 30);
    for format in ["file-by-file", "puffin-zucchini", "zucchini", "zucchini-v1"] {
        for pair in ["huge new", "old huge"] {
            let diff = format!("diff {pair} -o patch --threads 2 --format {format}");
            sandbox.fails_under(LITTLE_MEMORY, &diff, "at 2 GiB");
        }
    }
}

#[test]
fn an_archive_past_the_expansion_limit_is_refused_or_left_closed() {
    let sandbox = Sandbox::new();
    sandbox.write("old", &bomb(&[1], 1).repeat(200));
    sandbox.write("new", &bomb(&[2], 1).repeat(200));
    for format in ["file-by-file", "puffin", "puffin-zucchini"] {
        let diff =
            format!("diff old new -o patch --threads 2 --format {format} --max-expanded 2MB");
        sandbox.fails_under(LITTLE_MEMORY, &diff, "expansion is over the limit of 2000000 bytes");
    }
    round_trips(&sandbox, "--max-expanded 2MB");
}

#[test]
fn archives_past_the_depth_limit_are_patched_as_bytes() {
    let sandbox = Sandbox::new();
    for name in ["old", "new"] {
        sandbox.write(name, &(0..1000).fold(name.as_bytes().to_vec(), |inner, _| wrapped(&inner)));
    }
    for format in ["native", "file-by-file", "puffin"] {
        round_trips(&sandbox, &format!("--format {format}"));
    }
}

#[test]
fn a_result_past_the_output_limit_is_refused_in_every_format() {
    let sandbox = Sandbox::new();
    for format in Format::ALL {
        sandbox.succeeds(&format!("diff old new -o patch --format {format} --effort fast"));
        let cause = "the new file is over the limit of 1000 bytes";
        sandbox.fails_under(LITTLE_MEMORY, "apply old patch -o out --max-output 1000", cause);
    }
}

#[test]
fn a_patch_that_asks_for_too_much_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("old", &bomb(&[1], 2));
    sandbox.write("new", &bomb(&[2], 2));
    for format in ["file-by-file", "puffin", "puffin-zucchini", "zucchini", "native"] {
        sandbox.succeeds(&format!("diff old new -o patch --format {format} --effort fast"));
        let cause = "over the limit of 20 bytes";
        if format == "native" {
            sandbox.fails_under(LITTLE_MEMORY, "apply old patch -o out --max-memory 20", cause);
        } else {
            sandbox.fails_under(LITTLE_MEMORY, "apply old patch -o out --max-expanded 20", cause);
        }
    }
}

#[test]
fn an_old_stream_is_not_inflated_past_the_limit() {
    let sandbox = Sandbox::new();
    // The patch opens the old stream only if the new one draws on it.
    sandbox.write("old", &bomb(&sandbox.read("old"), 32));
    sandbox.write("new", &bomb(&sandbox.read("new"), 1));
    sandbox.succeeds("diff old new -o patch --effort fast");
    let (apply, cause) = ("apply old patch -o out --max-expanded 1MB", "old file's expansion");
    sandbox.fails_under("ulimit -d 24576", apply, cause);
}

#[test]
fn a_patch_that_decompresses_past_the_limit_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("patch", &[wrapped(b"Zucc"), bomb(&[0], 1).repeat(200)].concat());
    for command in ["apply old patch -o out", "explain patch"] {
        let cause = "the decompressed patch is over the limit";
        sandbox.fails_under(LITTLE_MEMORY, &format!("{command} --max-expanded 2MB"), cause);
    }
}

#[test]
fn an_endless_stream_is_cut_off() {
    let sandbox = Sandbox::new();
    let apply = "apply old /dev/zero -o out --max-output 1MB --max-expanded 1MB";
    sandbox.fails_under(LITTLE_MEMORY, apply, "the patch is over the limit of 2000000 bytes");
}
