//! Vouching for what leaves the server and comes back, such as a signed URL.

use aws_lc_rs::hmac;

/// An HMAC-SHA-256 key.
pub struct MacKey(hmac::Key);

impl MacKey {
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    /// A tag for `message`, in hexadecimal. It is good for this `purpose` alone.
    pub fn sign(&self, purpose: &'static str, message: &str) -> String {
        hex::encode(hmac::sign(&self.0, &bound(purpose, message)))
    }

    /// Whether [`Self::sign`] gave this `tag`, found in constant time.
    pub fn verify(&self, purpose: &'static str, message: &str, tag: &str) -> bool {
        hex::decode(tag)
            .is_ok_and(|tag| hmac::verify(&self.0, &bound(purpose, message), &tag).is_ok())
    }
}

fn bound(purpose: &str, message: &str) -> Vec<u8> {
    [purpose, "\0", message].concat().into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_holds_for_one_key_purpose_and_message() {
        let key = MacKey::new(b"key");
        let tag = key.sign("ab", "c");
        assert!(key.verify("ab", "c", &tag));
        assert!(!key.verify("a", "bc", &tag) && !key.verify("ab", "d", &tag));
        assert!(!key.verify("ab", "c", &tag[..62]) && !key.verify("ab", "c", ""));
        assert!(!MacKey::new(b"other").verify("ab", "c", &tag));
    }
}
