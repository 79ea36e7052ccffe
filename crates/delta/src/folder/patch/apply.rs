//! Makes the new folder's fresh files, or its whole archive.

use std::io::{BufRead, BufWriter, Write};

use super::Patch;
use super::listing::{self, Origin, Planned};
use crate::buffers::pipe::pipe;
use crate::bytes::Reader;
use crate::error::{check_limit, ensure};
use crate::folder::archive::receive;
use crate::folder::{Kind, Manifest, Packer, Receiver};
use crate::{ApplyOptions, Error, Result, native};

impl Patch<'_> {
    /// Gives `receiver` the files whose content `old` lacks, and returns the new manifest, which has
    /// [the stated hash](Self::new_sha256). `sources` are the contents of [`Self::sources`].
    ///
    /// # Errors
    ///
    /// As for [`apply`](crate::apply): [`Error::WrongOld`] if a source has other bytes than `old`
    /// says. [`Error::BadFolder`] if the new folder is one that no release may be.
    pub fn apply(
        &self,
        old: &Manifest,
        sources: &[&[u8]],
        receiver: &mut dyn Receiver,
        options: &ApplyOptions,
    ) -> Result<Manifest> {
        self.decode(old, sources, options, |plan, fresh| {
            let (mut fresh, mut entries) = (Reader::new(fresh, "the new content"), Vec::new());
            for Planned { mut entry, origin } in plan {
                if let (Origin::Fresh, Kind::File(file)) = (origin, &mut entry.kind) {
                    file.sha256 = receive(&mut fresh, file.size, receiver, None)?;
                }
                entries.push(entry);
            }
            Ok(Manifest::new(entries, &self.new_state))
        })
    }

    /// Writes the new archive, given the old one.
    pub(crate) fn apply_to_archive(
        &self,
        archive: &[u8],
        out: &mut dyn Write,
        options: &ApplyOptions,
    ) -> Result<()> {
        let old = Manifest::parse(archive).ok().filter(|it| it.size() == archive.len() as u64);
        let old =
            old.ok_or_else(|| Error::wrong_old("the patch is for a folder, not for a file"))?;
        let content = |index| old.content_in(archive, index);
        let sources = Vec::from_iter(self.sources(&old)?.into_iter().map(content));
        let pack = |plan: Vec<Planned>, mut fresh: &mut dyn BufRead| {
            let mut packer = Packer::new(BufWriter::new(out));
            for Planned { entry, origin } in plan {
                match origin {
                    Origin::Old(index) => packer.add(entry, &mut content(index))?,
                    Origin::Fresh => packer.add(entry, &mut fresh)?,
                }
            }
            packer.finish()
        };
        self.decode(&old, &sources, options, pack).map(drop)
    }

    /// Has `build` make the new manifest, from the new entries and the content of the fresh ones.
    fn decode(
        &self,
        old: &Manifest,
        sources: &[&[u8]],
        options: &ApplyOptions,
        build: impl FnOnce(Vec<Planned>, &mut dyn BufRead) -> Result<Manifest>,
    ) -> Result<Manifest> {
        let (fates, old_listing) = (self.fates(old)?, listing::of_old(old));
        let segments = [&[&old_listing[..]], sources].concat();
        let mut new = None;
        pipe(
            |out| native::apply(&segments, self.inner, out, &inner_options(options)),
            |mut fresh| {
                let plan = listing::read(&mut Reader::new(&mut fresh, "the listing"), old, &fates)?;
                let size = plan.iter().map(|planned| planned.entry.size()).sum();
                check_limit("the new folder", size, options.max_output)?;
                new = Some(build(plan, &mut fresh)?);
                Reader::new(fresh, "the new content").finish()
            },
        )?;
        let new = new.expect("a pipe that ends well has been read");
        ensure!(new.sha256() == self.new_sha256, "the new folder has the wrong SHA-256");
        Ok(new)
    }
}

/// The limit on output is for the files. The listing has limits of its own.
fn inner_options<'a>(options: &ApplyOptions<'a>) -> ApplyOptions<'a> {
    let listing_len = 2 * crate::folder::rules::MAX_TEXT_LEN as u64;
    ApplyOptions { max_output: options.max_output.saturating_add(listing_len), ..*options }
}
