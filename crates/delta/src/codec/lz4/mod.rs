//! LZ4, as liblz4 writes it: a bare block, the two frame formats, and the clusters of EROFS.
//!
//! liblz4 compresses the blocks of HC. All else is done here.

mod bare;
mod block;
mod clusters;
mod compress;
mod fast;
mod frame;
mod legacy;
mod level;
mod liblz4;
#[cfg(feature = "generate")]
mod search;
mod sequences;
#[cfg(all(test, feature = "generate"))]
mod tests;
mod writer;

pub use bare::Block;
pub use clusters::Clusters;
pub use frame::Frame;
pub use legacy::Legacy;
