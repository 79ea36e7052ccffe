//! Bounded inflation of a raw deflate stream.

use flate2::{Decompress, FlushDecompress, Status};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InflateError {
    /// The bytes are not a whole deflate stream.
    Broken,
    /// The content is longer than the limit.
    TooLong,
}

/// The content of the stream that `bytes` start with. Memory follows the real content.
pub fn inflate(bytes: &[u8], limit: u64) -> Result<Vec<u8>, InflateError> {
    let mut plain = Vec::new();
    run(bytes, limit, |chunk| plain.extend_from_slice(chunk))?;
    plain.shrink_to_fit();
    Ok(plain)
}

/// The length of the stream that `bytes` start with, and that of its content.
pub fn measure(bytes: &[u8], limit: u64) -> Result<(usize, u64), InflateError> {
    run(bytes, limit, |_| ())
}

fn run(
    bytes: &[u8],
    limit: u64,
    mut emit: impl FnMut(&[u8]),
) -> Result<(usize, u64), InflateError> {
    let mut inflater = Decompress::new(false);
    let mut buffer = vec![0; bytes.len().saturating_mul(8).clamp(1 << 10, 128 << 10)];
    loop {
        let (read, written) = (inflater.total_in(), inflater.total_out());
        let status = inflater
            .decompress(&bytes[read as usize..], &mut buffer, FlushDecompress::None)
            .map_err(|_| InflateError::Broken)?;
        if inflater.total_out() > limit {
            return Err(InflateError::TooLong);
        }
        emit(&buffer[..(inflater.total_out() - written) as usize]);
        if status == Status::StreamEnd {
            return Ok((inflater.total_in() as usize, inflater.total_out()));
        }
        if (inflater.total_in(), inflater.total_out()) == (read, written) {
            return Err(InflateError::Broken);
        }
    }
}
