//! Signatures and keys.

use patchway_delta::crau::{SigningKey, VerifyingKey};

use super::damaged::assert_refused_unwritten;
use super::*;

/// A key pair that was made for these tests and guards nothing.
pub const PRIVATE: &str = include_str!("../keys/test.pem");
pub const PUBLIC: &str = include_str!("../keys/test.pub.pem");
pub const STRANGER: &str = include_str!("../keys/stranger.pub.pem");

pub fn sign(format: Format, old: &[u8], new: &[u8]) -> Result<Vec<u8>> {
    let key = SigningKey::from_pem(PRIVATE).unwrap();
    let mut options = DiffOptions::new(format);
    options.signing_key = Some(&key);
    diff_with(old, new, &options)
}

pub fn trusting(key: &VerifyingKey) -> ApplyOptions<'_> {
    let mut options = ApplyOptions::default();
    options.public_key = Some(key);
    options
}

#[test]
fn a_signed_payload_applies_with_its_key_or_with_none() {
    let ((old, new), key) = (images(), VerifyingKey::from_pem(PUBLIC).unwrap());
    let signed = sign(Format::Crau, &old, &new).unwrap();
    assert!(signed == sign(Format::Crau, &old, &new).unwrap());
    assert!(apply(&old, &signed).unwrap() == new);
    assert!(apply_with(&old, &signed, &trusting(&key)).unwrap() == new);
    assert!(to_disk(&old, &signed, &trusting(&key)).unwrap() == new);
}

#[test]
fn a_key_admits_nothing_else() {
    let (old, new) = images();
    let [key, stranger] = [PUBLIC, STRANGER].map(|pem| VerifyingKey::from_pem(pem).unwrap());
    let signed = sign(Format::Crau, &old, &new).unwrap();
    assert_refused_unwritten(&old, &signed, &trusting(&stranger), "another key");
    assert_refused_unwritten(&old, &payload(&old, &new), &trusting(&key), "not signed");
    let bsdiff = round_trip(Format::Bsdiff, &old, &new);
    assert_fails(apply_with(&old, &bsdiff, &trusting(&key)), "never signed");
    assert_fails(sign(Format::Bsdiff, &old, &new), "no place for a signature");

    for at in (0..signed.len()).step_by(7).filter(|&at| at < signed.len() - 5) {
        let mut altered = signed.clone();
        altered[at] ^= 0x80;
        // Only the stated length of a signature may change, and then only to no effect.
        if let Ok(output) = apply_with(&old, &altered, &trusting(&key)) {
            let manifest_end = HEADER_LEN + split(&signed).0.encoded_len();
            assert!(
                output == new && (manifest_end + 262..manifest_end + 267).contains(&at),
                "{at}"
            );
        }
    }
}

#[test]
fn a_resumed_update_still_needs_the_signature() {
    let ((old, new), key) = (images(), VerifyingKey::from_pem(PUBLIC).unwrap());
    let signed = sign(Format::Crau, &old, &new).unwrap();
    let mut forged = signed.clone();
    forged[signed.len() - 100] ^= 1;
    let (mut disk, mut journal) = (Vec::new(), Vec::new());
    let mut run =
        |mut payload: &[u8]| apply_ab(&old, &mut payload, &mut disk, &mut journal, &trusting(&key));
    assert_fails(run(&signed[..signed.len() - 1]), "truncated");
    assert_fails(run(&forged), "bad signature: the payload");
    run(&signed).unwrap();
    assert!(disk == new);
}

#[test]
fn a_key_survives_editors_and_a_wrong_one_is_named() {
    let key = SigningKey::from_pem(PRIVATE).unwrap().verifying_key();
    for text in [
        PUBLIC.replace('\n', " \r\n"),
        PUBLIC.replace('\n', ""),
        format!("\u{feff}The release key\n\n{PUBLIC}\n\n"),
    ] {
        assert_eq!(VerifyingKey::from_pem(&text).unwrap(), key);
    }
    for (error, cause) in [
        (VerifyingKey::from_pem(PRIVATE).err(), "BEGIN PUBLIC KEY"),
        (VerifyingKey::from_pem(&PUBLIC.repeat(2)).err(), "several keys"),
        (VerifyingKey::from_pem(&PUBLIC.replacen("MII", "M", 1)).err(), "damaged"),
        (SigningKey::from_pem(PUBLIC).err(), "BEGIN PRIVATE KEY"),
        (SigningKey::from_pem(&PRIVATE.replace("PRIV", "ENCRYPTED PRIV")).err(), "encrypted"),
    ] {
        assert!(error.unwrap().to_string().contains(cause), "{cause}");
    }
}
