//! The calls into liblz4's HC compressor, most of which `lz4-sys` builds but does not declare.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use lz4_sys as _;

use super::sequences::HISTORY_LEN;

unsafe extern "C" {
    safe fn LZ4_sizeofStateHC() -> c_int;
    fn LZ4_compress_HC_extStateHC(
        state: State,
        from: Input,
        to: Output,
        len: c_int,
        room: c_int,
        level: c_int,
    ) -> c_int;
    fn LZ4_compress_HC_destSize(
        state: State,
        from: Input,
        to: Output,
        len: &mut c_int,
        room: c_int,
        level: c_int,
    ) -> c_int;
    fn LZ4_initStreamHC(state: State, size: usize) -> State;
    fn LZ4_resetStreamHC_fast(state: State, level: c_int);
    fn LZ4_compress_HC_continue(
        state: State,
        from: Input,
        to: Output,
        len: c_int,
        room: c_int,
    ) -> c_int;
    fn LZ4_saveDictHC(state: State, to: Output, len: c_int) -> c_int;
    fn LZ4_loadDictHC(state: State, from: Input, len: c_int) -> c_int;
}

type State = *mut c_void;
type Input = *const u8;
type Output = *mut u8;

/// Uninitialised room for the tables, aligned as liblz4 asks.
fn tables() -> Vec<u64> {
    Vec::with_capacity((LZ4_sizeofStateHC() as usize).div_ceil(size_of::<u64>()))
}

/// liblz4 compresses nothing of a length as great as the one that this stops at.
fn int(len: usize) -> c_int {
    len.try_into().unwrap_or(c_int::MAX)
}

/// Appends to `out` what `call` writes in `room` bytes. Tells whether it wrote any.
///
/// # Safety
///
/// `call` must return how many bytes it has written from the start of the room, or 0.
unsafe fn append(
    out: &mut Vec<u8>,
    room: usize,
    call: impl FnOnce(Output, c_int) -> c_int,
) -> bool {
    out.reserve_exact(room);
    let len = call(out.spare_capacity_mut().as_mut_ptr().cast(), int(room)).max(0) as usize;
    // SAFETY: the caller vouches for `len` bytes, which lie in the reserved room.
    unsafe { out.set_len(out.len() + len) };
    len > 0
}

/// Appends the block of `content`, if it fits in `room` bytes.
pub fn compress(level: u8, content: &[u8], room: usize, out: &mut Vec<u8>) -> bool {
    let mut tables = tables();
    let (state, from, len) = (tables.as_mut_ptr().cast(), content.as_ptr(), int(content.len()));
    // SAFETY: it initialises the state, which has its size. It reads at most `len` bytes, writes at
    // most `room`, and returns how many it wrote.
    unsafe {
        append(out, room, |to, room| {
            LZ4_compress_HC_extStateHC(state, from, to, len, room, level.into())
        })
    }
}

/// Appends a block of as much of `content` as fits in `room` bytes. Returns how much that is.
pub fn fill(level: u8, content: &[u8], room: usize, out: &mut Vec<u8>) -> usize {
    let mut tables = tables();
    let (state, from, mut len) = (tables.as_mut_ptr().cast(), content.as_ptr(), int(content.len()));
    // SAFETY: as in `compress`.
    let is_written = unsafe {
        append(out, room, |to, room| {
            LZ4_compress_HC_destSize(state, from, to, &mut len, room, level.into())
        })
    };
    if is_written { len as usize } else { 0 }
}

/// Compresses blocks that may refer to the content before them.
pub struct Stream {
    tables: Vec<u64>,
    /// The history, then room for a block. The tables point into it, so it is only ever touched
    /// through pointers.
    window: Vec<u8>,
    history_len: usize,
    max_block_len: usize,
}

impl Stream {
    pub fn new(level: u8, max_block_len: usize) -> Self {
        let mut tables = tables();
        let (state, size) = (tables.as_mut_ptr().cast(), tables.capacity() * size_of::<u64>());
        // SAFETY: the state has the size and the alignment that liblz4 needs.
        unsafe { LZ4_resetStreamHC_fast(LZ4_initStreamHC(state, size), level.into()) }
        let window = vec![0; HISTORY_LEN + 1 + max_block_len];
        Self { tables, window, history_len: 0, max_block_len }
    }

    /// Appends the next block, if it fits in `room` bytes. liblz4 finds other matches if the
    /// content `adjoins` its history in memory than if it lies apart.
    pub fn compress(
        &mut self,
        content: &[u8],
        adjoins: bool,
        room: usize,
        out: &mut Vec<u8>,
    ) -> bool {
        assert!(content.len() <= self.max_block_len);
        let (state, window) = (self.tables.as_mut_ptr().cast(), self.window.as_mut_ptr());
        let (at, len) =
            (if adjoins { self.history_len } else { HISTORY_LEN + 1 }, int(content.len()));
        // SAFETY: the content fits in the window after the history, which is all that the state
        // refers to. The compressor is as in `compress`, and liblz4 moves the new history to
        // the window's start with `memmove`.
        unsafe {
            let from = window.add(at);
            from.copy_from_nonoverlapping(content.as_ptr(), content.len());
            let is_written =
                append(out, room, |to, room| LZ4_compress_HC_continue(state, from, to, len, room));
            self.history_len = LZ4_saveDictHC(state, window, int(HISTORY_LEN)) as usize;
            is_written
        }
    }

    /// Forgets the tables, and fills them anew from the history.
    pub fn restart(&mut self) {
        let (state, history) = (self.tables.as_mut_ptr().cast(), self.window.as_mut_ptr());
        // SAFETY: the state is initialised, and the history stays in place as long as it does.
        unsafe { LZ4_loadDictHC(state, history, int(self.history_len)) };
    }
}

/// The frame of `LZ4F_compressFrame`, whose preferences are given as the words of their struct.
#[cfg(all(test, feature = "generate"))]
pub fn stock_frame(preferences: [i32; 14], content: &[u8]) -> Vec<u8> {
    #[repr(C, align(8))]
    struct Preferences([i32; 14]);
    unsafe extern "C" {
        fn LZ4F_compressFrame(
            to: Output,
            room: usize,
            from: Input,
            len: usize,
            preferences: &Preferences,
        ) -> usize;
    }
    let mut out = vec![0; 2 * content.len() + 1024];
    let (to, from, preferences) = (out.as_mut_ptr(), content.as_ptr(), Preferences(preferences));
    // SAFETY: both buffers have the lengths given, and the struct has the size of liblz4's.
    let len = unsafe { LZ4F_compressFrame(to, out.len(), from, content.len(), &preferences) };
    out[..len].to_vec()
}

/// What the fast compressor makes of `content`, whole or as far as it fills `room`, and how much of
/// the content that holds.
#[cfg(all(test, feature = "generate", target_pointer_width = "64"))]
pub fn stock_fast(acceleration: u32, content: &[u8], room: usize, fills: bool) -> (Vec<u8>, usize) {
    unsafe extern "C" {
        fn LZ4_compress_fast(from: Input, to: Output, len: c_int, room: c_int, by: c_int) -> c_int;
        fn LZ4_compress_destSize(from: Input, to: Output, len: &mut c_int, room: c_int) -> c_int;
    }
    let (mut block, from, mut len) = (Vec::new(), content.as_ptr(), int(content.len()));
    // SAFETY: both read at most `len` bytes, write at most `room`, and return how many they wrote.
    unsafe {
        append(&mut block, room, |to, room| match fills {
            true => LZ4_compress_destSize(from, to, &mut len, room),
            false => LZ4_compress_fast(from, to, len, room, acceleration as _),
        });
    }
    (block, len as usize)
}
