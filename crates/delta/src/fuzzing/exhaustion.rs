//! Resource exhaustion: small patches that ask for much work. They are otherwise valid, so no
//! mutation finds them.

use std::io;

use patchway_fixtures::Random;
use prost::Message;

use super::{diff, diff_options, pairs};
use crate::executable::ensemble;
use crate::formats::crau::format::{
    Extent, ImageInfo, Kind, Major, Manifest, Operation, Partition,
};
use crate::native::format::{Patch, Window};
use crate::native::open::flatten;
use crate::native::open::plan::plan;
use crate::native::parameters::Parameters;
use crate::native::rebuild::{Limits, rebuild};
use crate::revision::Revision;
use crate::{ApplyOptions, Format};

const REREAD: &str = "corrupt patch: it reads the old file over 256 times";

fn refusal(old: &[u8], patch: &[u8]) -> String {
    crate::apply(old, patch, &mut io::sink(), &ApplyOptions::default()).unwrap_err().to_string()
}

#[test]
fn generators_pair_no_more_executables_than_an_applier_reads() {
    let old = [b"MZ", &Random(1).bytes(2 << 20)[..]].concat();
    let new = old[..2048].repeat(400);
    let identify =
        |image: &[u8]| Some(((), if image.len() > new.len() { old.len() } else { 2048 }));
    let count = ensemble::pairs(&old, &new, identify).len();
    assert!((256..400).contains(&count), "{count} pairs");
}

#[test]
fn a_payload_does_not_go_through_the_image_over_and_over() {
    let image = vec![1; 8192];
    let whole = || vec![Extent { start_block: Some(0), num_blocks: Some(2) }];
    let info = || Some(ImageInfo::of(&image));
    let operation = |kind: Kind, src_extents, dst_extents| Operation {
        kind: kind.into(),
        src_extents,
        dst_extents,
        ..Operation::default()
    };
    let mut operations = vec![operation(Kind::Zero, whole(), Vec::new()); 1000];
    operations.push(operation(Kind::SourceCopy, whole(), whole()));
    let partition =
        Partition { old_info: info(), new_info: info(), operations, ..Partition::default() };
    let ab = Manifest { partitions: vec![partition], ..Manifest::default() };
    let operations = vec![operation(Kind::Move, whole(), whole()); 1000];
    let in_place =
        Manifest { old_info: info(), new_info: info(), operations, ..Manifest::default() };
    for (major, manifest) in [(Major::Ab, ab), (Major::InPlace, in_place)] {
        let payload = super::patches::payload(major, &manifest.encode_to_vec(), &[]);
        assert_eq!(refusal(&image, &payload), REREAD);
    }
}

#[test]
fn short_native_windows_do_not_each_draw_on_a_long_old_file() {
    let old = Random(1).bytes(10_000);
    let patch = diff(&old, b"short", &diff_options(Format::Native)).unwrap();
    let mut patch = Patch::parse(&patch).unwrap();
    patch.windows.push(Window { sources: Vec::new(), ..patch.windows[0] });
    assert!(refusal(&old, &patch.to_bytes()).ends_with("a window is too short for its sources"));
}

#[test]
fn a_flat_form_has_no_more_deflated_than_is_allowed() {
    let pair = &pairs::archives()[1];
    let (_, tree) = plan(&pair.old, &pair.new, Revision::One, &diff_options(Format::Native));
    let flat = flatten(&tree, &[], Parameters::new(Revision::One));
    let bytes = flat.bytes.joined(0..flat.bytes.len());
    let rebuilt = |limit| {
        rebuild(
            &mut &bytes[..],
            flat.needs,
            &[],
            &Limits::new(flat.memory, limit, flat.work),
            &mut io::sink(),
        )
    };
    rebuilt(600).unwrap();
    let error = rebuilt(400).unwrap_err().to_string();
    assert_eq!(error, "the new file's expansion is over the limit of 400 bytes");
}
