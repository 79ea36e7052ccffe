//! The child process's side of a recheck: apply a stored patch, and compare.

use std::io;

use anyhow::Result;
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use patchway_delta::{ApplyOptions, Error};
use serde::{Deserialize, Serialize};

use super::input::Input;

/// A stored patch, and the hash of the file that it must make.
#[derive(Debug, Serialize, Deserialize)]
pub struct Check {
    pub old: Input,
    pub patch: Input,
    pub new: Sha256,
    pub max_expanded: u64,
    pub max_memory: u64,
    pub max_file: Option<u64>,
}

/// What a check has proved.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Finding {
    Sound,
    Damaged(String),
}

impl Check {
    /// An error says nothing about the patch.
    pub fn run(&self) -> Result<Finding> {
        let (patch, blob) = (self.patch.open()?, self.patch.sha256);
        let mut options = ApplyOptions::default();
        options.max_expanded = self.max_expanded;
        let mut result = HashingWriter::new(io::sink());
        let fault = match patchway_delta::apply(&self.old.open()?, &patch, &mut result, &options) {
            Ok(_) if result.sha256() == self.new => return Ok(Finding::Sound),
            Ok(_) => format!("it gives {}, not {}", result.sha256(), self.new),
            Err(error @ (Error::Corrupt { .. } | Error::WrongOld { .. })) => error.to_string(),
            Err(error) => return Err(error.into()),
        };
        Ok(Finding::Damaged(format!("patch {blob} is wrong: {fault}")))
    }
}

#[cfg(test)]
mod tests {
    use patchway_delta::{DiffOptions, Format};

    use super::*;

    #[test]
    fn a_whole_patch_is_damaged_only_if_it_makes_other_bytes_from_a_whole_base() {
        let dir = tempfile::tempdir().unwrap();
        let input = |name, bytes: &[u8]| {
            std::fs::write(dir.path().join(name), bytes).unwrap();
            Input { path: dir.path().join(name), sha256: Sha256::of(bytes) }
        };
        let (old, new, mut patch) = (b"the old file", b"the new file", Vec::new());
        patchway_delta::diff(old, new, &mut patch, &DiffOptions::new(Format::Bsdiff)).unwrap();
        let mut check = Check {
            old: input("old", old),
            patch: input("patch", &patch),
            new: Sha256::of(new),
            max_expanded: 1 << 20,
            max_memory: 1 << 20,
            max_file: None,
        };
        assert_eq!(check.run().unwrap(), Finding::Sound);

        check.new = Sha256::of(b"another file");
        assert!(matches!(check.run(), Ok(Finding::Damaged(why)) if why.contains("it gives")));

        input("old", b"a rotten file");
        assert!(check.run().unwrap_err().to_string().contains("damaged"));
    }
}
