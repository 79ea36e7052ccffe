//! What the options show of themselves.

use patchway_delta::crau::SigningKey;
use patchway_delta::{ApplyOptions, DiffOptions, Format};

#[test]
fn debug_shows_the_settings_and_no_key() {
    let signing_key = SigningKey::from_pem(include_str!("keys/test.pem")).unwrap();
    let public_key = signing_key.verifying_key();
    let (mut diff, mut apply) = (DiffOptions::new(Format::Crau), ApplyOptions::default());
    (diff.signing_key, apply.public_key) = (Some(&signing_key), Some(&public_key));
    let shown = format!("{diff:?} {apply:?}");
    for part in ["format: Crau", "max_output", "has_signing_key: true", "has_public_key: true"] {
        assert!(shown.contains(part), "{shown}");
    }
    assert!(!shown.contains("Key"), "{shown}");
}
