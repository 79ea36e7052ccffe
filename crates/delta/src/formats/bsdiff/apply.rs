//! Runs a bsdiff delta, in constant memory.

use std::io::{BufRead, Write};

use super::format::{Control, INTERLEAVED_MAGIC, Patch, read_len};
use crate::buffers::source::{PIECE_LEN, Source};
use crate::bytes::Reader;
use crate::error::{check_limit, ensure};
use crate::options::Stage;
use crate::{ApplyOptions, BsdiffApplier, Error, Result};

/// Controls may write nothing, but no generator needs this many such beyond one per byte written.
const MAX_IDLE_CONTROLS: u64 = 1 << 16;

/// Applies a `BSDIFF40` or `BSDF2` patch.
pub fn apply(
    old: &mut dyn Source,
    patch: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let Patch { new_len, streams } = Patch::parse(patch)?;
    let open = |(compressor, bytes): (crate::compression::Compressor, _), name| {
        // Some generators write nothing at all for a stream that is never read.
        let stream =
            if <[u8]>::is_empty(bytes) { Box::new(bytes) } else { compressor.decoder(bytes)? };
        Ok::<_, Error>(Reader::new(stream, name))
    };
    let mut streams = [
        open(streams[0], "the control stream")?,
        open(streams[1], "the diff stream")?,
        open(streams[2], "the extra stream")?,
    ];
    run(old, Streams(&mut streams), new_len, out, options)?;
    streams.iter_mut().try_for_each(Reader::finish)
}

/// Applies an `ENDSLEY/BSDIFF43` delta that must make `new_len` bytes, and returns its length.
pub fn apply_interleaved(
    old: &mut dyn Source,
    patch: &mut Reader<impl BufRead>,
    new_len: u64,
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<u64> {
    ensure!(&patch.array()? == INTERLEAVED_MAGIC, "the inner delta's magic is missing");
    let claimed = read_len(patch, "the new size")?;
    ensure!(claimed == new_len, "the inner delta makes {claimed} bytes instead of {new_len}");
    let controls = run(old, Streams(std::slice::from_mut(patch)), new_len, out, options)?;
    Ok(INTERLEAVED_MAGIC.len() as u64 + 8 + controls * Control::LEN as u64 + new_len)
}

/// The three streams of a delta, or one that interleaves them.
struct Streams<'a, R>(&'a mut [Reader<R>]);

impl<R: BufRead> Streams<'_, R> {
    fn control(&mut self) -> Result<Control> {
        Control::read(&mut self.0[0])
    }

    fn diff(&mut self) -> &mut Reader<R> {
        &mut self.0[self.0.len() / 2]
    }

    fn extra(&mut self) -> &mut Reader<R> {
        &mut self.0[self.0.len() - 1]
    }
}

/// Returns the number of controls.
fn run(
    old: &mut dyn Source,
    mut streams: Streams<impl BufRead>,
    new_len: u64,
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<u64> {
    let mut cursor = Cursor { old_len: old.size(), new_len, old_at: 0, new_at: 0, controls: 0 };
    if let Some(applier) = options.bsdiff_applier {
        delegate(applier, old, streams, &mut cursor, out, options)?;
        return Ok(cursor.controls);
    }

    let stage = Stage::start(options.monitor(), "applying", new_len);
    let mut buffer = vec![0; PIECE_LEN];
    while let Some((control, old_at)) = cursor.next(&mut streams)? {
        old.visit(old_at..old_at + control.diff_len, |old| {
            let new = &mut buffer[..old.len()];
            streams.diff().fill(new)?;
            new.iter_mut().zip(old).for_each(|(new, old)| *new = new.wrapping_add(*old));
            stage.advance(new.len())?;
            Ok(out.write_all(new)?)
        })?;
        streams.extra().copy_to(control.extra_len, out)?;
        stage.advance(control.extra_len as usize)?;
    }
    Ok(cursor.controls)
}

/// Hands the delta to another applier, as one bare stream.
fn delegate(
    applier: BsdiffApplier,
    old: &mut dyn Source,
    mut streams: Streams<impl BufRead>,
    cursor: &mut Cursor,
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    check_limit("the new file", cursor.new_len, options.max_output.max(options.max_expanded))?;
    let mut bare = Vec::new();
    while let Some((control, _)) = cursor.next(&mut streams)? {
        bare.extend(control.to_bytes());
        streams.diff().copy_to(control.diff_len, &mut bare)?;
        streams.extra().copy_to(control.extra_len, &mut bare)?;
    }
    check_limit("the old file", old.size(), options.max_output.max(options.max_expanded))?;
    let whole_old = old.read(0..old.size())?;
    let mut new = Vec::new();
    applier(&whole_old, &bare, &mut new).map_err(|error| {
        Error::corrupt(format!("the second bsdiff applier refused it: {error}"))
    })?;
    Ok(out.write_all(&new)?)
}

/// Follows the controls, and checks each against the sizes of both files.
struct Cursor {
    old_len: u64,
    new_len: u64,
    old_at: i64,
    new_at: u64,
    controls: u64,
}

impl Cursor {
    /// The next control and the old offset of its diff, until the new file is whole.
    fn next(&mut self, streams: &mut Streams<impl BufRead>) -> Result<Option<(Control, u64)>> {
        if self.new_at == self.new_len {
            return Ok(None);
        }
        let control = streams.control()?;
        let Control { diff_len, extra_len, seek } = control;
        let Self { old_len, new_len, old_at, .. } = *self;
        self.controls += 1;
        ensure!(self.controls <= self.new_at + MAX_IDLE_CONTROLS, "the controls write nothing");
        ensure!(
            diff_len + extra_len <= new_len - self.new_at,
            "a control writes past the new size of {new_len} bytes"
        );
        self.new_at += diff_len + extra_len;

        ensure!(diff_len == 0 || old_at >= 0, "a control reads before the old file's start");
        let start = old_at.max(0) as u64;
        if diff_len > 0 && start + diff_len > old_len {
            let end = start + diff_len;
            let reason = format!("it has {old_len} bytes, but the patch reads up to byte {end}");
            return Err(Error::wrong_old(reason));
        }
        let next = old_at.checked_add(diff_len as i64).and_then(|at| at.checked_add(seek));
        self.old_at = next.ok_or_else(|| Error::corrupt("a control's seek overflows"))?;
        Ok(Some((control, start)))
    }
}
