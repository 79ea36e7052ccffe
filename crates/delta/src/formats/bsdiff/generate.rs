//! Writes matches as a bsdiff delta.

use std::io::{self, Write};

use rayon::prelude::*;

use super::format::{COMPRESSORS, Control, INTERLEAVED_MAGIC, Patch, encode_int};
use crate::buffers::tap::tap;
use crate::compression::Compressor;
use crate::matching::{Costs, Match, Matcher};
use crate::options::Stage;
use crate::{DiffOptions, Format, Result};

/// Generates a `BSDIFF40` patch for [`Format::Bsdiff`], and a `BSDF2` patch for any other format.
pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    let matcher = Matcher::new(Costs::BSDIFF, options.effort, options.monitor());
    Delta::new(old, new, &matcher)?.compress(options)
}

#[derive(Clone, Copy)]
enum StreamKind {
    Control,
    Diff,
    Extra,
}

const STREAMS: [StreamKind; 3] = [StreamKind::Control, StreamKind::Diff, StreamKind::Extra];

/// The controls of a delta, each with the match that its diff bytes cover.
pub struct Delta<'a> {
    old: &'a [u8],
    new: &'a [u8],
    controls: Vec<(Match, Control)>,
}

impl<'a> Delta<'a> {
    pub fn new(old: &'a [u8], new: &'a [u8], matcher: &Matcher) -> Result<Self> {
        let mut matches = matcher.align(old, new)?;
        // A delta starts at offset 0 of both files, so it may need an empty match there.
        if !new.is_empty() && matches.first().is_none_or(|first| (first.old, first.new) != (0, 0)) {
            matches.insert(0, Match { old: 0, new: 0, len: 0 });
        }
        let controls = matches.iter().enumerate().map(|(at, &this)| {
            let end = Match { old: this.old_range().end, new: new.len(), len: 0 };
            let next = matches.get(at + 1).unwrap_or(&end);
            let control = Control {
                diff_len: this.len as u64,
                extra_len: (next.new - this.new_range().end) as u64,
                seek: next.old as i64 - this.old_range().end as i64,
            };
            (this, control)
        });
        Ok(Self { old, new, controls: controls.collect() })
    }

    /// The length of the `ENDSLEY/BSDIFF43` form.
    pub fn interleaved_len(&self) -> usize {
        INTERLEAVED_MAGIC.len() + 8 + self.controls.len() * Control::LEN + self.new.len()
    }

    /// Writes the `ENDSLEY/BSDIFF43` form.
    pub fn write_interleaved(&self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(INTERLEAVED_MAGIC)?;
        out.write_all(&encode_int(self.new.len() as i64))?;
        self.write(&STREAMS, out)
    }

    /// Compresses each stream with each compressor that the format allows, and keeps the smallest.
    fn compress(&self, options: &DiffOptions) -> Result<Vec<u8>> {
        let bsdf2 = options.format != Format::Bsdiff;
        let compressors: &[Compressor] =
            if bsdf2 { &COMPRESSORS.map(|entry| entry.1) } else { &[Compressor::Bzip2] };
        let total =
            STREAMS.iter().map(|&stream| self.len(stream)).sum::<usize>() * compressors.len();
        let stage = Stage::start(options.monitor(), "compressing", total as u64);

        let smallest = |stream| {
            let attempts = compressors.par_iter().map(|&compressor| {
                let bytes =
                    compressor.compress_from(self.len(stream), options.effort, |encoder| {
                        let feed = |bytes: &[u8]| {
                            Ok(compressor.feed(encoder, bytes, |len| stage.advance(len))?)
                        };
                        self.write(&[stream], &mut tap(&mut io::sink(), feed))
                    })?;
                Ok((compressor, bytes))
            });
            let attempts = attempts.collect::<Result<Vec<_>>>()?;
            Ok(attempts.into_iter().min_by_key(|attempt| attempt.1.len()).expect("a compressor"))
        };
        let compressed = STREAMS.into_par_iter().map(smallest).collect::<Result<Vec<_>>>()?;
        let streams = std::array::from_fn(|at| (compressed[at].0, &compressed[at].1[..]));
        Ok(Patch { new_len: self.new.len() as u64, streams }.to_bytes(bsdf2))
    }

    fn len(&self, stream: StreamKind) -> usize {
        let lens = self.controls.iter().map(|(_, control)| match stream {
            StreamKind::Control => Control::LEN,
            StreamKind::Diff => control.diff_len as usize,
            StreamKind::Extra => control.extra_len as usize,
        });
        lens.sum()
    }

    /// Writes each control's part of each of `streams`.
    fn write(&self, streams: &[StreamKind], out: &mut dyn Write) -> io::Result<()> {
        const CHUNK_LEN: usize = 64 << 10;
        let mut out = io::BufWriter::with_capacity(CHUNK_LEN, out);
        let mut diff = Vec::new();
        for (matched, control) in &self.controls {
            for stream in streams {
                match stream {
                    StreamKind::Control => out.write_all(&control.to_bytes())?,
                    StreamKind::Diff => {
                        let old = self.old[matched.old_range()].chunks(CHUNK_LEN);
                        for (old, new) in old.zip(self.new[matched.new_range()].chunks(CHUNK_LEN)) {
                            diff.clear();
                            diff.extend(
                                new.iter().zip(old).map(|(new, old)| new.wrapping_sub(*old)),
                            );
                            out.write_all(&diff)?;
                        }
                    }
                    StreamKind::Extra => {
                        let start = matched.new_range().end;
                        out.write_all(&self.new[start..][..control.extra_len as usize])?;
                    }
                }
            }
        }
        // Unlike a flush, this does not make a compressor end its block.
        out.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
    }
}
