//! The `patchway` binary: server, worker and command line.

fn main() {}
