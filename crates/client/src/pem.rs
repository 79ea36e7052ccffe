//! Reading PEM however it was saved or pasted.

use base64::prelude::{BASE64_STANDARD, Engine};

/// A file that does not hold the keys or certificates that it should, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidPem(pub(crate) String);

pub(crate) struct Block {
    pub label: String,
    pub der: Vec<u8>,
}

/// The text of a PEM file. PEM is ASCII, so dropping all other bytes undoes byte-order marks and
/// UTF-16.
pub fn text(file: &[u8]) -> String {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    file.iter().copied().filter(is_text).map(char::from).collect()
}

/// The blocks in `file`, of which there is at least one. White space counts for nothing, so a
/// label comes without any. Text between blocks is ignored, but a damaged block never is.
pub(crate) fn blocks(file: &[u8]) -> Result<Vec<Block>, InvalidPem> {
    let text: String = text(file).split_ascii_whitespace().collect();
    let block = |text: &str| {
        let (label, rest) = text.split_once("-----")?;
        let (body, _) = rest.split_once("-----END")?;
        Some(Block { label: label.into(), der: BASE64_STANDARD.decode(body).ok()? })
    };
    let blocks: Option<Vec<_>> = text.split("-----BEGIN").skip(1).map(block).collect();
    match blocks.filter(|blocks| blocks.len() == text.matches("-----END").count()) {
        None => Err(InvalidPem("a PEM block is damaged or cut short".into())),
        Some(blocks) if blocks.is_empty() => {
            Err(InvalidPem("it is not PEM: there is no -----BEGIN line".into()))
        }
        Some(blocks) => Ok(blocks),
    }
}
