//! Taking many steps as one.
//!
//! A *stand-in* for the folder that holds all the steps is built of hard links, and made the new
//! release. One exchange puts it in place. The real folder then takes the same steps out of sight,
//! and a second exchange brings it back: so a program that works in it, a watch on it or a bind mount
//! of it stays with the release.
//!
//! After a crash, whichever of the two is in place stays, and the other is dismantled.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::Path;

use cap_fs_ext::MetadataExt;

use super::ledger::Ledger;
use super::place::Place;
use super::steps::{Staged, Steps, flush_folders};
use super::system::{CAN_EXCHANGE, exchange, unlock};
use super::tree::{Tree, beneath, split};
use crate::files::{Attributes, sync_folder_of};
use crate::{Error, Result, Warning};

/// In the work folder: whichever of the two folders is not in place.
const AWAY: &str = "stand-in";
/// Written before the first exchange.
const LEDGER: &str = "stand-in.ledger";

/// Takes `steps` so that the folder is at all times wholly as before or wholly as after. False means
/// that this cannot be done here, and nothing has changed.
pub fn take_steps(
    steps: &mut Steps,
    place: &Place,
    work: &Path,
    warnings: &mut Vec<Warning>,
) -> Result<bool> {
    let top = &steps.top();
    if !CAN_EXCHANGE || top.is_empty() && place.keeps_its_files_inside() {
        return Ok(false);
    }
    let (away, mut ledger) = (&work.join(AWAY), Ledger::new(top));
    let built = build(steps, place, away, &mut ledger);
    let switched = built.and_then(|paths| {
        ledger.write(&work.join(LEDGER))?;
        swap(place, work, top).map(|()| paths)
    });
    if let Ok(paths) = &switched {
        // If this fails, the stand-in stays, and serves as well.
        let _ = Tree::open(away)
            .and_then(|mut real| steps.take(&mut real, top, Staged::Moves))
            .and_then(|()| swap(place, work, top));
        let (mut away, mut folder) = (Tree::open(away)?, Tree::open(&place.path)?);
        for path in paths.iter().rev() {
            // What cannot be removed stays, and nothing is lost.
            let _ = ledger.follow_removal(&mut away, path, &mut folder);
        }
    }
    dismantle(place, work, warnings).map(|()| switched.is_ok())
}

/// Makes the stand-in at `away`. Returns the paths that the real folder has, each after its folder.
fn build(
    steps: &mut Steps,
    place: &Place,
    away: &Path,
    ledger: &mut Ledger,
) -> Result<Vec<Vec<u8>>> {
    let top = &ledger.top.clone();
    fs::create_dir(away).map_err(Error::file(away))?;
    let (mut real, mut stand_in) = (Tree::open(&place.path)?.subtree(top)?, Tree::open(away)?);
    let device = stand_in.inside(b"", |folder| folder.dir_metadata())?.dev();

    let (mut folders, mut paths) = (vec![Vec::new()], Vec::new());
    real.walk(b"", |real, path, metadata| {
        ledger.note(path, metadata);
        paths.push(path.into());
        if !metadata.is_dir() {
            return real.hard_link(path, &mut stand_in, path).map(|()| false);
        }
        if metadata.dev() != device {
            return Err(Error::file(&real.locate(path))(io::ErrorKind::CrossesDevices.into()));
        }
        folders.push(path.into());
        stand_in.make_folder(path).map(|()| true)
    })?;
    for path in folders.iter().rev() {
        let (original, copy) = (real.open_folder(path)?, stand_in.open_folder(path)?);
        let attributes = Attributes::of_open(&original, real.locate(path));
        attributes.and_then(|it| it.give_to(&copy)).map_err(Error::file(away))?;
    }
    steps.take(&mut stand_in, top, Staged::Stays)?;
    for path in steps.all.iter().filter_map(|step| beneath(top, &step.path)) {
        stand_in.metadata(path)?.inspect(|metadata| ledger.note(path, metadata));
    }
    flush_folders(&mut stand_in, BTreeSet::from_iter(folders.iter().map(Vec::as_slice)))?;
    Ok(paths)
}

fn swap(place: &Place, work: &Path, top: &[u8]) -> Result<()> {
    let name = place.path.file_name().unwrap_or_default().as_encoded_bytes();
    let (mut tree, path) = match place.path.parent() {
        Some(parent) if top.is_empty() => (Tree::open(parent)?, name),
        _ => (Tree::open(&place.path)?, top),
    };
    Tree::open(work)?.pair(AWAY.as_bytes(), &mut tree, path, exchange)?;
    sync_folder_of(&work.join(AWAY));
    let _ = flush_folders(&mut tree, [split(path).0].into());
    Ok(())
}

/// Removes the folder that is not in place, if there is one. What the user has put into it since the
/// two were alike is moved to the other.
pub fn dismantle(place: &Place, work: &Path, warnings: &mut Vec<Warning>) -> Result<()> {
    let (away, ledger_path) = (&work.join(AWAY), &work.join(LEDGER));
    let noted = Ledger::read(ledger_path)?;
    // Without a ledger it has never been in place.
    let ledger = noted.as_ref().filter(|_| place.path.is_dir());
    if away.exists() {
        let (mut tree, mut folders) = (Tree::open(away)?, Vec::new());
        tree.open_folder(b"").inspect(unlock)?;
        tree.walk(b"", |tree, path, metadata| {
            if metadata.is_dir() {
                folders.push(path.to_vec());
                let _ = tree.open_folder(path).inspect(unlock);
            }
            if let Some(ledger) = ledger.filter(|ledger| !ledger.has(path, metadata)) {
                ledger.rescue(tree, (path, metadata), &mut Tree::open(&place.path)?, warnings)?;
            } else if !metadata.is_dir() {
                tree.remove_file(path)?;
            }
            Ok(true)
        })?;
        folders.iter().rev().try_for_each(|path| tree.remove_folder(path))?;
        fs::remove_dir(away).map_err(Error::file(away))?;
    }
    noted.map_or(Ok(()), |_| fs::remove_file(ledger_path).map_err(Error::file(ledger_path)))
}
