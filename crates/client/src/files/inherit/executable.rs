//! The mode of a program that replaces nothing.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;

use super::unix::set_mode;
use crate::files::paths::TEMPORARY_PREFIX;

/// A Java class has the magic of a universal Mach-O, and then a version of at least this where that
/// has its number of architectures.
const FIRST_JAVA_VERSION: u8 = 45;

/// If `file` is a program, gives it the mode that a linker's output would get in `folder`.
pub(in crate::files) fn allow_running(file: &File, folder: &Path) -> io::Result<()> {
    let mut head = [0; 8];
    let len = file.read_at(&mut head, 0)?;
    if !is_program(&head[..len]) {
        return Ok(());
    }
    // A thread cannot read the umask without changing it, and a default ACL overrules it.
    let everything = Permissions::from_mode(0o777);
    let probe = tempfile::Builder::new()
        .prefix(TEMPORARY_PREFIX)
        .permissions(everything)
        .tempfile_in(folder)?;
    set_mode(file, probe.as_file().metadata()?.mode())
}

/// Whether a system would run it. That is not whether a patch can parse it, which the engine asks.
fn is_program(head: &[u8]) -> bool {
    match head {
        [b'#', b'!', ..] | [0x7f, b'E', b'L', b'F', ..] => true,
        // Mach-O, of 32 or 64 bits and in either byte order.
        [0xfe, 0xed, 0xfa, 0xce | 0xcf, ..] | [0xce | 0xcf, 0xfa, 0xed, 0xfe, ..] => true,
        [0xca, 0xfe, 0xba, 0xbe | 0xbf, 0, 0, 0, count] => *count < FIRST_JAVA_VERSION,
        _ => false,
    }
}
