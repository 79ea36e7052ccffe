//! Reading PEM however it was saved or pasted.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};

/// Far above any bundle of certificates, so that an image named by mistake is not read whole.
const MAX_LEN: u64 = 4 << 20;
/// What OpenSSH's, RFC 4716's and PuTTY's key files hold, without white space.
const SSH_MARKS: [&str; 7] = [
    "BEGINOPENSSH",
    "BEGINSSH2",
    "PuTTY-User-Key-File",
    "ssh-ed25519",
    "ssh-rsa",
    "ssh-dss",
    "ecdsa-sha2-",
];

pub(crate) const ENCRYPTED: &str = "it is encrypted; `openssl pkey -in FILE` decrypts it";

/// A file that does not hold the keys or certificates that it should, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidPem(pub(crate) String);

/// One key or certificate.
#[non_exhaustive]
pub struct Block {
    /// What it is, without white space: `CERTIFICATE`, `RSAPRIVATEKEY`.
    pub label: String,
    /// Its bytes.
    pub der: Vec<u8>,
}

/// The bytes of a PEM file. No error quotes `path`, which may be a key given in its place.
///
/// # Errors
///
/// If the file cannot be read, or is too large to be PEM.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let name = path.to_string_lossy();
    if name.contains("-----BEGIN")
        || SSH_MARKS.iter().any(|mark| name.starts_with(mark) && name.contains(' '))
    {
        return Err(io::Error::other(
            "that is its text; save it in a file, and give the file's name",
        ));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_LEN).read_to_end(&mut bytes)?;
    let is_whole = (bytes.len() as u64) < MAX_LEN;
    if is_whole { Ok(bytes) } else { Err(io::Error::other("it is too large for a PEM file")) }
}

/// Fails if `file` holds an SSH key, private or public, and then says what to do `instead`.
///
/// # Errors
///
/// If the file holds an SSH key.
pub fn refuse_ssh(file: &[u8], instead: &str) -> Result<(), InvalidPem> {
    let text: String = text(file).split_ascii_whitespace().collect();
    // A comment beside a key of another kind may mention one.
    let has_other = text.matches("-----BEGIN").count() > text.matches("-----BEGINOPENSSH").count();
    if !has_other && SSH_MARKS.iter().any(|mark| text.contains(mark)) {
        return Err(InvalidPem(format!("it is an SSH key, which has another format; {instead}")));
    }
    Ok(())
}

/// The text of a PEM file. PEM is ASCII, so dropping all other bytes undoes byte-order marks and
/// UTF-16.
pub fn text(file: &[u8]) -> String {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    file.iter().copied().filter(is_text).map(char::from).collect()
}

/// The blocks in `file`, of which there is at least one. White space counts for nothing, so a
/// label comes without any. Text between blocks is ignored, but a damaged block never is.
///
/// # Errors
///
/// If a block is malformed.
pub fn blocks(file: &[u8]) -> Result<Vec<Block>, InvalidPem> {
    let text: String = text(file).split_ascii_whitespace().collect();
    if text.is_empty() {
        return Err(InvalidPem("it is not PEM: it is empty".into()));
    }
    if text.contains("Proc-Type:4,ENCRYPTED") {
        return Err(InvalidPem(ENCRYPTED.into()));
    }
    let block = |text: &str| {
        let (label, rest) = text.split_once("-----")?;
        let (body, _) = rest.split_once("-----END")?;
        Some(Block { label: label.into(), der: BASE64_STANDARD.decode(body).ok()? })
    };
    let blocks: Option<Vec<_>> = text.split("-----BEGIN").skip(1).map(block).collect();
    match blocks.filter(|blocks| blocks.len() == text.matches("-----END").count()) {
        None => Err(InvalidPem("a PEM block is damaged or cut short".into())),
        Some(blocks) if blocks.is_empty() => {
            Err(InvalidPem("it is not PEM: there is no -----BEGIN line; `openssl x509` and `openssl pkey` convert DER".into()))
        }
        Some(blocks) => Ok(blocks),
    }
}
