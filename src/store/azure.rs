//! Presigned Azure URLs that work at once, whatever the clocks say.
//!
//! object_store has a URL start to work at this machine's now, so Azure refuses it while its own
//! clock is behind. A URL may do without a start, but object_store has no option for that. So the
//! start is taken out twice: from the text that is signed, and from the URL.

use std::sync::Arc;

use aws_lc_rs::hmac;
use object_store::Result;
use object_store::azure::{MicrosoftAzure, MicrosoftAzureBuilder};
use object_store::client::{
    CryptoProvider, DigestAlgorithm, DigestContext, HmacContext, Signer, SigningAlgorithm,
};
use url::Url;

/// A client that is good only for presigning, and whose URLs must pass through [`remove_start`].
pub fn presigner(builder: MicrosoftAzureBuilder) -> Result<MicrosoftAzure> {
    builder.with_crypto_provider(Arc::new(WithoutStart)).build()
}

pub fn remove_start(url: &mut Url) {
    let kept: Vec<_> = url.query_pairs().into_owned().filter(|(key, _)| key != "st").collect();
    url.query_pairs_mut().clear().extend_pairs(kept);
}

#[derive(Debug)]
struct WithoutStart;

impl CryptoProvider for WithoutStart {
    fn hmac(&self, _: DigestAlgorithm, secret: &[u8]) -> Result<Box<dyn HmacContext>> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
        Ok(Box::new(Signature { key, text: Vec::new(), tag: None }))
    }

    fn digest(&self, _: DigestAlgorithm) -> Result<Box<dyn DigestContext>> {
        Err(unsupported())
    }

    fn sign(&self, _: SigningAlgorithm, _: &[u8]) -> Result<Box<dyn Signer>> {
        Err(unsupported())
    }
}

/// Only a customer-provided encryption key asks for more, and no presigned URL can carry one.
fn unsupported() -> object_store::Error {
    object_store::Error::NotSupported { source: "presigning takes only an HMAC".into() }
}

struct Signature {
    key: hmac::Key,
    text: Vec<u8>,
    tag: Option<hmac::Tag>,
}

impl HmacContext for Signature {
    fn update(&mut self, data: &[u8]) {
        self.text.extend_from_slice(data);
    }

    /// In both kinds of shared access signature, the lines are the permissions, the start, and more.
    fn finish(&mut self) -> Result<&[u8]> {
        let mut lines: Vec<_> = self.text.split(|&byte| byte == b'\n').collect();
        if let [_, start, ..] = &mut lines[..] {
            *start = b"";
        }
        let tag = hmac::sign(&self.key, &lines.join(&b'\n'));
        Ok((*self.tag.insert(tag)).as_ref())
    }
}
