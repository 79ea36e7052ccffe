//! The appliers of other people's formats.
//!
//! In mode `WHOLE` the input is the patch. In mode `OPENED` it is the patch's headers and its
//! decompressed streams, a field each.

use std::sync::LazyLock;

use prost::Message;

use super::pairs::{self, Pair};
use super::{
    Input, Target, apply_and_explain, apply_options, decompress, diff, diff_options, seed,
};
use crate::bytes::Fields;
use crate::compression::Compressor;
use crate::crau::{SigningKey, VerifyingKey, apply_ab, apply_in_place, verify_in_place};
use crate::formats::bsdiff::format as bsdiff;
use crate::formats::crau::format::{self as crau, Kind, Major, Manifest, Operation};
use crate::formats::crau::reader::PayloadReader;
use crate::formats::puffin::format::{self as puffin, Body};
use crate::{ApplyOptions, DiffOptions, Encoding, Format};

const WHOLE: u8 = 0;
const OPENED: u8 = 1;
/// A whole payload, whose signature is checked.
const SIGNED: u8 = 2;

/// `BSDIFF40` and `BSDF2`.
pub const BSDIFF: Target = Target {
    name: "bsdiff",
    body: |input| run(input, pack_bsdiff),
    seeds: || seeds(&[Format::Bsdiff, Format::Bsdf2], &pairs::archives()[..3], open_bsdiff),
};

/// File-by-File, which has no compression of its own.
pub const FILE_BY_FILE: Target = Target {
    name: "file_by_file",
    body: |input| run(input, |input| input.rest.to_vec()),
    seeds: || seeds(&[Format::FileByFile], pairs::archives(), |patch| vec![patch.to_vec()]),
};

/// Puffin, with either body.
pub const PUFFIN: Target = Target {
    name: "puffin",
    body: |input| run(input, pack_puffin),
    seeds: || seeds(&[Format::Puffin, Format::PuffinZucchini], pairs::archives(), open_puffin),
};

/// Both versions of Zucchini.
pub const ZUCCHINI: Target = Target {
    name: "zucchini",
    body: |input| run(input, |input| input.rest.to_vec()),
    seeds: || {
        let formats = [Format::Zucchini, Format::ZucchiniV1];
        let pairs = [&pairs::archives()[..1], pairs::programs()];
        pairs.map(|pairs| seeds(&formats, pairs, |patch| vec![patch.to_vec()])).concat()
    },
};

/// A/B payloads, to a stream and to a disk.
pub const CRAU: Target = Target {
    name: "crau",
    body: |input| run_payload(input, Major::Ab),
    seeds: || seeds(&[Format::Crau], pairs::small(), open_payload),
};

/// In-place payloads, likewise.
pub const CRAU_IN_PLACE: Target = Target {
    name: "crau_in_place",
    body: |input| run_payload(input, Major::InPlace),
    seeds: || seeds(&[Format::CrauInPlace], pairs::small(), open_payload),
};

static SIGNING_KEY: LazyLock<SigningKey> = LazyLock::new(|| {
    SigningKey::from_pem(include_str!("../../tests/delta/keys/test.pem")).unwrap()
});
static PUBLIC_KEY: LazyLock<VerifyingKey> = LazyLock::new(|| SIGNING_KEY.verifying_key());

/// Every pair's patches, opened. The first pair's are whole too, in each encoding, and signed.
fn seeds(formats: &[Format], pairs: &[Pair], open: fn(&[u8]) -> Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for &format in formats {
        let patch = |pair: &Pair, options| diff(&pair.old, &pair.new, &options).unwrap();
        let (options, first) = (diff_options(format), &pairs[0]);
        seeds.extend(pairs.iter().map(|pair| seed(OPENED, pair, &open(&patch(pair, options)))));
        for &encoding in Encoding::ALL.iter().filter(|&&it| format.accepts(it)) {
            let options = DiffOptions { encoding: Some(encoding), ..options };
            seeds.push(seed(WHOLE, first, &[patch(first, options)]));
        }
        if format.can_be_signed() {
            let options = DiffOptions { signing_key: Some(&SIGNING_KEY), ..options };
            seeds.push(seed(SIGNED, first, &[patch(first, options)]));
        }
    }
    seeds
}

fn run(mut input: Input, pack: fn(&mut Input) -> Vec<u8>) {
    let patch = if input.mode == OPENED { pack(&mut input) } else { input.rest.to_vec() };
    apply_and_explain(&input.pair().old, &patch, &apply_options());
}

/// What goes to a disk is applied twice, so that the second run resumes a first that failed.
fn run_payload(mut input: Input, major: Major) {
    let payload = match input.mode {
        OPENED => pack_payload(&mut input, major),
        _ => input.rest.to_vec(),
    };
    let public_key = (input.mode == SIGNED).then(|| &*PUBLIC_KEY);
    let (old, options) = (&input.pair().old, &ApplyOptions { public_key, ..apply_options() });
    apply_and_explain(old, &payload, options);
    let (mut disk, mut journal) = (old.clone(), Vec::new());
    for _ in 0..2 {
        let payload = &mut &payload[..];
        _ = match major {
            Major::Ab => apply_ab(old, payload, &mut disk, &mut journal, options),
            Major::InPlace => apply_in_place(&mut disk, payload, &mut journal, options),
        };
    }
    _ = verify_in_place(&mut &payload[..], options);
}

/// A brotli stream that compresses nothing, and so takes no time.
fn brotli(bytes: &[u8]) -> Vec<u8> {
    const STORED: u32 = 1 << 20;
    let bytes = &bytes[..bytes.len().min(1 << 16)];
    match bytes.len().checked_sub(1) {
        Some(last) => [&(STORED | (last as u32) << 4).to_le_bytes()[..3], bytes, &[3]].concat(),
        None => vec![6],
    }
}

fn open_bsdiff(patch: &[u8]) -> Vec<Vec<u8>> {
    let patch = bsdiff::Patch::parse(patch).unwrap();
    let streams = patch.streams.map(|(compressor, bytes)| decompress(compressor, bytes));
    [&[patch.new_len.to_le_bytes().to_vec()], &streams[..]].concat()
}

fn pack_bsdiff(input: &mut Input) -> Vec<u8> {
    let new_len = input.field().u64_at(0).unwrap_or(0);
    let streams = [(); 3].map(|()| brotli(input.field()));
    let streams = streams.each_ref().map(|bytes| (Compressor::Brotli, &bytes[..]));
    bsdiff::Patch { new_len, streams }.to_bytes(true)
}

fn open_puffin(bytes: &[u8]) -> Vec<Vec<u8>> {
    let patch = puffin::Patch::parse(bytes).unwrap();
    let body = match patch.body_type {
        Body::Bsdiff => open_bsdiff(patch.body),
        Body::Zucchini => vec![decompress(Compressor::Brotli, patch.body)],
    };
    [vec![bytes[8..bytes.len() - patch.body.len()].to_vec()], body].concat()
}

fn pack_puffin(input: &mut Input) -> Vec<u8> {
    let header = input.field();
    let header = [puffin::MAGIC, &(header.len() as u32).to_be_bytes(), header].concat();
    let body = match puffin::format_of(&header) {
        Format::Puffin => pack_bsdiff(input),
        _ => brotli(input.field()),
    };
    [header, body].concat()
}

/// The operations that have a blob.
fn with_data(manifest: &mut Manifest) -> impl Iterator<Item = &mut Operation> {
    let of_partitions = manifest.partitions.iter_mut().flat_map(|it| &mut it.operations);
    manifest.operations.iter_mut().chain(of_partitions).filter(|it| it.data_length() > 0)
}

fn open_payload(mut payload: &[u8]) -> Vec<Vec<u8>> {
    let (mut reader, mut manifest) = PayloadReader::open(&mut payload, &apply_options()).unwrap();
    let mut fields = Vec::new();
    for operation in with_data(&mut manifest) {
        let blob = reader.blob(operation).unwrap();
        (operation.data_sha256, operation.src_sha256) = (None, None);
        fields.extend(match operation.kind() {
            Kind::Bsdiff | Kind::SourceBsdiff | Kind::BrotliBsdiff => open_bsdiff(&blob),
            Kind::Puffdiff => open_puffin(&blob),
            Kind::Zucchini => vec![decompress(Compressor::Brotli, &blob)],
            _ => vec![blob],
        });
    }
    [vec![manifest.encode_to_vec()], fields].concat()
}

fn pack_payload(input: &mut Input, major: Major) -> Vec<u8> {
    let mut manifest = Manifest::decode(input.field()).unwrap_or_default();
    let mut blobs = Vec::new();
    for operation in with_data(&mut manifest) {
        let blob = match operation.kind() {
            Kind::Bsdiff | Kind::SourceBsdiff | Kind::BrotliBsdiff => pack_bsdiff(input),
            Kind::Puffdiff => pack_puffin(input),
            Kind::Zucchini => brotli(input.field()),
            _ => input.field().to_vec(),
        };
        operation.data_offset = Some(blobs.len() as u64);
        operation.data_length = Some(blob.len() as u64);
        blobs.extend(blob);
    }
    payload(major, &manifest.encode_to_vec(), &blobs)
}

pub fn payload(major: Major, manifest: &[u8], blobs: &[u8]) -> Vec<u8> {
    let numbers = [major as u64, manifest.len() as u64].map(u64::to_be_bytes);
    let no_signature: &[u8] = if major == Major::Ab { &[0; 4] } else { &[] };
    [crau::MAGIC, numbers.as_flattened(), no_signature, manifest, blobs].concat()
}
