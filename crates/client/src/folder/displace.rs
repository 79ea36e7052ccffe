//! Moving the user's things out of a release's way, to `NAME.local`.

use std::collections::BTreeSet;

use patchway_delta::folder::Manifest;

use super::changes::Obstacle;
use super::steps::flush_folders;
use super::tree::{Tree, beneath, join, split};
use crate::{Result, Warning};

/// What is kept of a name, so that it fits with any suffix.
const MAX_STEM_LEN: usize = 224;

/// Each is one rename, after which the folder is still wholly its old release.
pub fn displace(
    obstacles: &[Obstacle],
    tree: &mut Tree,
    releases: &[&Manifest],
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    let is_listed = |path: &[u8]| releases.iter().any(|release| release.find(path).is_some());
    for group in obstacles.chunk_by(|one, other| one.needed == other.needed) {
        let aside = free_path(tree, &group[0].needed, is_listed)?;
        for Obstacle { needed, path } in group {
            let moved = match beneath(needed, path).unwrap_or_default() {
                [] => aside.clone(),
                rest => join(&aside, rest),
            };
            tree.make_folders(split(&moved).0)?;
            tree.subtree(b"")?.rename(path, tree, &moved)?;
            flush_folders(tree, BTreeSet::from([split(&moved).0, split(needed).0]))?;
            warnings.push(warning(tree, path, &moved, "the release needs that path"));
        }
    }
    Ok(())
}

/// The first of `PATH.local`, `PATH.local-2` and so on that is neither there nor taken.
pub fn free_path(
    tree: &mut Tree,
    path: &[u8],
    is_taken: impl Fn(&[u8]) -> bool,
) -> Result<Vec<u8>> {
    let (folder, name) = split(path);
    let len = str::from_utf8(name)
        .map_or(name.len().min(MAX_STEM_LEN), |it| it.floor_char_boundary(MAX_STEM_LEN));
    let stem = join(folder, &name[..len]);
    let (mut candidate, mut number) = ([&stem[..], b".local"].concat(), 1);
    while is_taken(&candidate) || tree.metadata(&candidate)?.is_some() {
        number += 1;
        candidate = [&stem, format!(".local-{number}").as_bytes()].concat();
    }
    Ok(candidate)
}

pub fn warning(tree: &Tree, path: &[u8], moved: &[u8], why: &str) -> Warning {
    let reason = format!("{why}, so it is now {}", tree.locate(moved).display());
    Warning { path: tree.locate(path), what: "its place".into(), reason }
}
