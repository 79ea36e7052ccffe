//! Turning a zip or a tar that any tool made into a folder's archive.
//!
//! Members come in any order, so their contents wait in one file until all are known. No path of an
//! upload ever reaches the server's file system.

mod tar;
#[cfg(test)]
mod tests;
mod zip;

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use patchway_delta::Content;
use patchway_delta::folder::{MAX_DEPTH, MAX_ENTRIES, Manifest, Packer, compare_paths};

/// What a member counts for beside its content and its texts: its header in the archive.
const HEADER_LEN: u64 = 512;
/// Twice what a release's paths may take, so that it is the release's own limit that speaks.
const MAX_TEXT_LEN: usize = 256 << 20;

const SPECIAL: &str = "is a device, a pipe or another thing that no release can hold";

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub enum Error {
    Invalid(String),
    TooLarge,
    /// The server's own file failed.
    Spool(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Spool(error)
    }
}

impl From<patchway_delta::Error> for Error {
    fn from(error: patchway_delta::Error) -> Self {
        match error {
            patchway_delta::Error::Io(error) => Self::Spool(error),
            error => invalid(error),
        }
    }
}

fn invalid(why: impl Display) -> Error {
    Error::Invalid(why.to_string())
}

fn refuse(path: &[u8], why: impl Display) -> Error {
    invalid(format_args!("{:?} {why}", String::from_utf8_lossy(&path[..path.len().min(300)])))
}

/// Given the size that the folder has reached, it may refuse.
pub type Admit<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

#[derive(Clone)]
enum Member {
    Folder,
    Link(Vec<u8>),
    File { content: Range<u64>, is_executable: bool },
}

/// All that an upload holds.
pub struct Members {
    by_path: HashMap<Vec<u8>, Member>,
    contents: File,
}

impl Members {
    /// Reads `upload`, keeping its files in `contents`.
    pub fn read(upload: &[u8], contents: File, admit: Admit) -> Result<Self> {
        let (by_path, contents) = (HashMap::new(), BufWriter::new(contents));
        let mut collector =
            Collector { by_path, contents, contents_len: 0, size: 0, text_len: 0, admit };
        // A tar may end in a zip that it holds.
        let tail = &upload[upload.len().saturating_sub(Content::PROBE_LEN)..];
        if Content::of(upload, tail) == Content::Zip && !tar::has_magic(upload) {
            zip::read(upload, &mut collector)?;
        } else {
            tar::read(upload, &mut collector)?;
        }
        let contents = collector.contents.into_inner().map_err(io::Error::from)?;
        Ok(Self { by_path: collector.by_path, contents })
    }

    pub fn pack(mut self, out: impl Write) -> Result<Manifest> {
        let mut members = Vec::from_iter(self.by_path);
        members.sort_unstable_by(|one, other| compare_paths(&one.0, &other.0));
        let mut packer = Packer::new(out);
        for (path, member) in members {
            match member {
                Member::Folder => packer.folder(&path)?,
                Member::Link(target) => packer.link(&path, &target)?,
                Member::File { content, is_executable } => {
                    self.contents.seek(SeekFrom::Start(content.start))?;
                    packer.file(
                        &path,
                        is_executable,
                        content.end - content.start,
                        &mut self.contents,
                    )?;
                }
            }
        }
        Ok(packer.finish()?)
    }
}

struct Collector<'a> {
    by_path: HashMap<Vec<u8>, Member>,
    contents: BufWriter<File>,
    contents_len: u64,
    /// About that of the archive so far, or of the upload's tar if that is more.
    size: u64,
    text_len: usize,
    admit: Admit<'a>,
}

impl Collector<'_> {
    fn file(&mut self, name: &[u8], mode: u32, size: u64, content: &mut dyn Read) -> Result<()> {
        self.grow(size)?;
        let (mut content, mut buffer) = (content.take(size.saturating_add(1)), [0; 16 << 10]);
        let start = self.contents_len;
        while let len @ 1.. = content
            .read(&mut buffer)
            .map_err(|error| refuse(name, format_args!("is damaged: {error}")))?
        {
            self.contents.write_all(&buffer[..len])?;
            self.contents_len += len as u64;
        }
        if self.contents_len - start != size {
            return Err(refuse(name, "is cut short, or has another size than its header states"));
        }
        self.add(
            name,
            Member::File { content: start..self.contents_len, is_executable: mode & 0o100 != 0 },
        )
    }

    /// A release has no hard links, so it gets the file twice.
    fn hard_link(&mut self, name: &[u8], target: &[u8]) -> Result<()> {
        let member =
            self.by_path.get(&normalise(target)?).filter(|it| !matches!(it, Member::Folder));
        let member =
            member.cloned().ok_or_else(|| refuse(name, "is a hard link to no earlier file"))?;
        if let Member::File { content, .. } = &member {
            self.grow(content.end - content.start)?;
        }
        self.add(name, member)
    }

    /// Adds the folders above it too, which an upload need not list.
    fn add(&mut self, name: &[u8], member: Member) -> Result<()> {
        let path = normalise(name)?;
        if path.is_empty() {
            return if matches!(member, Member::Folder) {
                Ok(())
            } else {
                Err(refuse(name, "has no name"))
            };
        }
        for end in (0..path.len()).filter(|&end| path[end] == b'/') {
            match self.by_path.get(&path[..end]) {
                None => self.insert(&path[..end], Member::Folder)?,
                Some(Member::Folder) => {}
                Some(_) => return Err(refuse(name, "lies beneath a file or a link")),
            }
        }
        match (self.by_path.get(&path), &member) {
            (None, _) => self.insert(&path, member),
            (Some(Member::Folder), Member::Folder) => self.grow(HEADER_LEN),
            _ => Err(refuse(name, "is in it twice")),
        }
    }

    fn insert(&mut self, path: &[u8], member: Member) -> Result<()> {
        self.text_len +=
            path.len() + if let Member::Link(target) = &member { target.len() } else { 0 };
        if self.by_path.len() == MAX_ENTRIES || self.text_len > MAX_TEXT_LEN {
            return Err(invalid(format_args!(
                "it has more than {MAX_ENTRIES} entries, or their paths are too long"
            )));
        }
        self.by_path.insert(path.into(), member);
        self.grow(HEADER_LEN)
    }

    fn grow(&mut self, len: u64) -> Result<()> {
        self.reach(self.size.saturating_add(len))
    }

    fn reach(&mut self, size: u64) -> Result<()> {
        self.size = self.size.max(size);
        (self.admit)(self.size)
    }
}

/// Without the `./` and the doubled or closing slashes that tools write.
fn normalise(name: &[u8]) -> Result<Vec<u8>> {
    let names = name.split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
    let names = Vec::from_iter(names.take(MAX_DEPTH + 1));
    if name.starts_with(b"/") || names.contains(&&b".."[..]) {
        return Err(refuse(name, "leads outside the folder"));
    }
    if names.len() > MAX_DEPTH {
        return Err(refuse(name, format_args!("is more than {MAX_DEPTH} names deep")));
    }
    Ok(names.join(&b'/'))
}
