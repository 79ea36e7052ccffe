//! The calls into liblzma: its raw coders, and its CRC-64.
//!
//! They are made directly because the `liblzma` crate cannot leave out LZMA1's end marker.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::{io, mem, ptr};

use liblzma_sys as sys;

use super::settings::{Chain, Format, MatchFinder};
use crate::{Error, Result};

const FILTER_LZMA1EXT: u64 = 0x4000_0000_0000_0002;
/// The most bytes that one step puts out.
pub const OUTPUT_LEN: usize = 16 << 10;

/// `lzma_options_lzma`, with the fields of LZMA1EXT that the bindings keep private.
#[repr(C)]
#[derive(Default)]
struct LzmaOptions {
    dict_size: u32,
    preset_dict: usize,
    preset_dict_size: u32,
    lc: u32,
    lp: u32,
    pb: u32,
    mode: sys::lzma_mode,
    nice_len: u32,
    mf: sys::lzma_match_finder,
    depth: u32,
    ext_flags: u32,
    ext_size: [u32; 2],
    reserved: [u32; 9],
    reserved_pointers: [usize; 2],
}

const _: () = assert!(size_of::<LzmaOptions>() == size_of::<sys::lzma_options_lzma>());

/// `lzma_options_delta`, or by its first field `lzma_options_bcj`.
#[repr(C)]
#[derive(Default)]
struct FilterOptions {
    type_or_start_offset: u32,
    distance: u32,
    reserved: [u32; 4],
    reserved_pointers: [usize; 2],
}

/// Calls `call` with `chain` as liblzma's array of filters, which lives as long as the call.
fn with_filters<T>(chain: Chain, call: impl FnOnce(*const sys::lzma_filter) -> T) -> T {
    fn entry<T>(id: u64, options: *const T) -> sys::lzma_filter {
        sys::lzma_filter { id, options: options.cast_mut().cast::<c_void>() }
    }
    let (id, has_end_marker, content_len) = match chain.format {
        Format::Lzma1 { has_end_marker, content_len } => {
            (FILTER_LZMA1EXT, has_end_marker, content_len.unwrap_or(u64::MAX))
        }
        Format::Lzma2 => (sys::LZMA_FILTER_LZMA2, false, 0),
    };
    let (properties, tuning) = (u32::from(chain.options.properties), chain.options.tuning);
    let is_tree = tuning.match_finder == MatchFinder::Bt4;
    let lzma = LzmaOptions {
        dict_size: chain.options.dict_size,
        lc: properties % 9,
        lp: properties / 9 % 5,
        pb: properties / 45,
        mode: if is_tree { sys::LZMA_MODE_NORMAL } else { sys::LZMA_MODE_FAST },
        nice_len: tuning.nice_len.into(),
        mf: tuning.match_finder as _,
        depth: tuning.depth.into(),
        ext_flags: has_end_marker.into(),
        ext_size: [content_len as u32, (content_len >> 32) as u32],
        ..Default::default()
    };
    let options = chain.filters.iter().map(|filter| FilterOptions {
        type_or_start_offset: filter.start_offset(),
        distance: filter.delta_distance().unwrap_or(0),
        ..Default::default()
    });
    let options: Vec<_> = options.collect();
    let filters =
        chain.filters.iter().zip(&options).map(|(it, options)| entry(it.id.into(), options));
    let ends = [entry(id, &lzma), entry(sys::LZMA_VLI_UNKNOWN, ptr::null::<()>())];
    call(filters.chain(ends).collect::<Vec<_>>().as_ptr())
}

/// What this version of liblzma takes for an encoder.
#[cfg(all(test, feature = "generate"))]
pub fn stock_encoder_memory(chain: Chain) -> u64 {
    // SAFETY: the array is terminated, and each filter has options of the type that its id names.
    with_filters(chain, |filters| unsafe { sys::lzma_raw_encoder_memusage(filters) })
}

/// A raw encoder or decoder.
pub struct Coder {
    stream: sys::lzma_stream,
    output: Vec<u8>,
}

impl Coder {
    pub fn encoder(chain: Chain) -> Result<Self> {
        Self::start(chain, sys::lzma_raw_encoder)
    }

    pub fn decoder(chain: Chain) -> Result<Self> {
        Self::start(chain, sys::lzma_raw_decoder)
    }

    fn start(
        chain: Chain,
        init: unsafe extern "C" fn(*mut sys::lzma_stream, *const sys::lzma_filter) -> sys::lzma_ret,
    ) -> Result<Self> {
        // SAFETY: the struct holds integers and pointers, and all zeros is `LZMA_STREAM_INIT`.
        let mut coder = Self { stream: unsafe { mem::zeroed() }, output: vec![0; OUTPUT_LEN] };
        // SAFETY: the array is terminated, and each filter has options of the type that its id names.
        // liblzma keeps no pointer to the filters or to the stream.
        has_ended(with_filters(chain, |filters| unsafe { init(&mut coder.stream, filters) }))?;
        Ok(coder)
    }

    /// Consumes some of `input`, which `is_last` if no more follows. Returns what came out, and
    /// whether that is the end. A coder that is stuck fails at the second call.
    pub fn step(&mut self, input: &mut &[u8], is_last: bool) -> Result<(&[u8], bool)> {
        let stream = &mut self.stream;
        (stream.next_in, stream.avail_in) = (input.as_ptr(), input.len());
        (stream.next_out, stream.avail_out) = (self.output.as_mut_ptr(), OUTPUT_LEN);
        let action = if is_last { sys::LZMA_FINISH } else { sys::LZMA_RUN };
        // SAFETY: the stream is initialised, and both buffers outlive the call with those lengths.
        let has_ended = has_ended(unsafe { sys::lzma_code(stream, action) })?;
        *input = &input[input.len() - stream.avail_in..];
        Ok((&self.output[..OUTPUT_LEN - stream.avail_out], has_ended))
    }
}

impl Drop for Coder {
    fn drop(&mut self) {
        // SAFETY: the stream is zeroed or initialised, and is not used again.
        unsafe { sys::lzma_end(&mut self.stream) };
    }
}

fn has_ended(status: sys::lzma_ret) -> Result<bool> {
    match status {
        sys::LZMA_OK => Ok(false),
        sys::LZMA_STREAM_END => Ok(true),
        sys::LZMA_MEM_ERROR => Err(Error::Io(io::ErrorKind::OutOfMemory.into())),
        _ => Err(Error::corrupt(format!("liblzma refuses a recipe with error {status}"))),
    }
}

pub fn crc64(crc: u64, bytes: &[u8]) -> u64 {
    // SAFETY: the pointer and the length are those of a slice.
    unsafe { sys::lzma_crc64(bytes.as_ptr(), bytes.len(), crc) }
}

/// The .xz stream of `lzma_easy_buffer_encode`, which has sizes in its block's header.
#[cfg(all(test, feature = "generate"))]
pub fn stock_single_call(preset: u32, content: &[u8]) -> Vec<u8> {
    let (mut out, mut len) = (vec![0; 2 * content.len() + 1024], 0);
    let (from, to, check) = (content.as_ptr(), out.as_mut_ptr(), sys::LZMA_CHECK_CRC32);
    // SAFETY: both buffers have the lengths given, and a null allocator is the default one.
    let status = unsafe {
        let allocator = ptr::null();
        sys::lzma_easy_buffer_encode(
            preset,
            check,
            allocator,
            from,
            content.len(),
            to,
            &mut len,
            out.len(),
        )
    };
    assert_eq!(status, sys::LZMA_OK);
    out[..len].to_vec()
}
