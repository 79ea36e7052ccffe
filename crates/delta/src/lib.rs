//! Generates and applies binary patches: bytes in, bytes out.
