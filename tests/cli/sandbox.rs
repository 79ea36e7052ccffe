//! A folder to run the program in, cut off from the user's settings.

use std::process::{Command, Output};
use std::{fs, path::PathBuf};

use patchway_client::wire::Sha256;

use crate::shell::after;

/// Starts with two similar files, `old` and `new`.
pub struct Sandbox {
    work: tempfile::TempDir,
    home: tempfile::TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let sandbox =
            Self { work: tempfile::tempdir().unwrap(), home: tempfile::tempdir().unwrap() };
        let old: Vec<u8> =
            (0..4000u32).flat_map(|i| *Sha256::of(&i.to_le_bytes()).as_bytes()).collect();
        sandbox.write("old", &old);
        sandbox.write("new", &[&old[..5000], b"news", &old[5100..]].concat());
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.work.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.work).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `patchway` with the space-separated `arguments`.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_patchway"));
        command.args(arguments.split(' ')).current_dir(&self.work);
        command.env_clear().env("HOME", self.home.path());
        command
    }

    /// Expects success with nothing on standard error, and returns standard output.
    #[track_caller]
    pub fn succeeds(&self, arguments: &str) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        assert_eq!((status.code(), &*String::from_utf8_lossy(&stderr)), (Some(0), ""));
        String::from_utf8(stdout).unwrap()
    }

    /// Expects success, with a warning that holds `cause`.
    #[track_caller]
    pub fn warns(&self, arguments: &str, cause: &str) {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        let is_warning = message.starts_with("patchway: warning: ") && message.contains(cause);
        assert!(output.status.success() && is_warning, "{message}");
    }

    /// Expects the exit status `code`, a message that holds `cause`, and no new files.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, cause: &str) {
        self.expect_failure(self.command(arguments), code, cause);
    }

    /// The same with status 1, under the limits that the shell line `set_up` sets.
    #[track_caller]
    pub fn fails_under(&self, set_up: &str, arguments: &str, cause: &str) {
        self.expect_failure(after(set_up, &self.command(arguments)), 1, cause);
    }

    #[track_caller]
    pub fn expect_failure(&self, mut command: Command, code: i32, cause: &str) {
        let before = self.names();
        let output = command.output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{message}");
        assert!(message.contains(cause), "{message}");
        assert!(code != 1 || message.lines().count() == 1, "{message}");
        assert_eq!(self.names(), before);
    }
}
