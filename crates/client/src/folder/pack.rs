//! Reading a folder as a release.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use cap_std::fs::Metadata;
use patchway_delta::folder::{Manifest, Packer, RESERVED_PREFIX};

use super::system::{is_executable, special_kind};
use super::tree::{Tree, locate};
use crate::cancel::Cancel;
use crate::files::hash_file;
use crate::wire::Sha256;
use crate::{Error, PatchError, Result};

/// Large enough that system calls cost little.
const BUFFER_LEN: usize = 256 << 10;

/// Says whether to leave an entry out, given its path from the top and whether it is a folder.
pub type Exclude<'a> = &'a (dyn Fn(&Path, bool) -> bool + Sync);

/// Writes the archive of `folder`, which is the same on every machine. Links inside it are kept as
/// links.
///
/// # Errors
///
/// [`Error::File`] for what cannot be read, changes meanwhile, or is a device, a socket or a pipe.
/// [`Error::Patch`] if the folder is over a limit, or `out` cannot be written.
pub fn pack(folder: &Path, exclude: Option<Exclude>, out: &mut dyn Write) -> Result<Manifest> {
    pack_tree(&mut Tree::open(folder)?, exclude, out, Cancel::NEVER, |_, _| {})
}

/// Likewise into a file that has no name, in the system's folder for those.
///
/// # Errors
///
/// As for [`pack`].
pub fn pack_to_temporary_file(folder: &Path, exclude: Option<Exclude>) -> Result<(File, Manifest)> {
    let place = &std::env::temp_dir();
    let file = tempfile::tempfile().map_err(Error::file(place))?;
    let packed = pack(folder, exclude, &mut BufWriter::with_capacity(BUFFER_LEN, &file));
    match packed {
        Err(Error::Patch(PatchError::Io(error))) => Err(Error::file(place)(error)),
        packed => Ok((file, packed?)),
    }
}

/// The hash and the size that the file or the folder at `path` has as a release.
pub fn identify(path: &Path) -> Result<(Sha256, u64)> {
    if path.is_dir() {
        return pack(path, None, &mut io::sink()).map(|it| (it.sha256().into(), it.size()));
    }
    File::open(path).and_then(|file| hash_file(&file, Cancel::NEVER)).map_err(Error::file(path))
}

/// `before_entry` is told of each entry before it is read.
pub fn pack_tree(
    tree: &mut Tree,
    exclude: Option<Exclude>,
    out: &mut dyn Write,
    cancel: Cancel,
    mut before_entry: impl FnMut(&[u8], &Metadata),
) -> Result<Manifest> {
    let mut packer = Packer::new(out);
    tree.walk(b"", |tree, path, metadata| {
        let is_excluded = |exclude: Exclude| exclude(&locate("".as_ref(), path), metadata.is_dir());
        if is_reserved(path) || exclude.is_some_and(is_excluded) {
            return Ok(false);
        }
        cancel.check()?;
        before_entry(path, metadata);
        if metadata.is_dir() {
            packer.folder(path)?;
        } else if metadata.is_symlink() {
            packer.link(path, &tree.link_target(path)?)?;
        } else if metadata.is_file() {
            pack_file(&mut packer, tree, path, metadata, cancel)?;
        } else {
            let why =
                format!("it is {}, which no release can hold; exclude it", special_kind(metadata));
            return Err(Error::file(&tree.locate(path))(io::Error::other(why)));
        }
        Ok(true)
    })?;
    Ok(packer.finish()?)
}

/// Whether `path` is one of the client's own files.
pub fn is_reserved(path: &[u8]) -> bool {
    path.starts_with(RESERVED_PREFIX.as_bytes())
}

fn pack_file(
    packer: &mut Packer<impl Write>,
    tree: &mut Tree,
    path: &[u8],
    metadata: &Metadata,
    cancel: Cancel,
) -> Result<()> {
    let file = tree.open_file(path)?;
    let mut content = Watched { inner: cancel.reader(&file), failure: None };
    let is_executable = is_executable(metadata).unwrap_or(false);
    let packed = packer.file(path, is_executable, metadata.len(), &mut content);
    let is_unchanged = Metadata::from_file(&file).is_ok_and(|now| {
        now.len() == metadata.len() && now.modified().ok() == metadata.modified().ok()
    });
    let changed = || io::Error::other("it changed while it was being read");
    match content.failure.or_else(|| (!is_unchanged).then(changed)) {
        Some(error) => Err(Error::file(&tree.locate(path))(error)),
        None => Ok(packed?),
    }
}

/// Keeps a file's own failure apart from that of the archive's destination.
struct Watched<R> {
    inner: R,
    failure: Option<io::Error>,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).map_err(|error| self.failure.insert(error).kind().into())
    }
}
