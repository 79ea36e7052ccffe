//! A running `patchway`, and its log.

use std::fs::{self, File};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempPath;

use super::eventually;

/// Killed when dropped. Its log is shown if the test fails.
pub struct Process {
    child: Child,
    log: TempPath,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        command.args(["--log-format", "json"]).stderr(File::create(&log).unwrap());
        Self { child: command.spawn().unwrap(), log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The log records so far whose message holds `text`.
    pub fn records(&self, text: &str) -> Vec<Value> {
        let log = self.log();
        let records = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        records.filter(|record| record["message"].as_str().unwrap().contains(text)).collect()
    }

    /// Waits for a log record whose message holds `text`.
    pub fn wait_for(&self, text: &str) -> Value {
        eventually(text, || self.records(text).pop())
    }

    /// Waits for a diff to start, and returns the id of its process.
    pub fn diff_process(&self) -> u32 {
        self.wait_for("diff started")["pid"].as_u64().unwrap() as u32
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        eventually("the process to exit", || self.child.try_wait().unwrap())
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// A zombie, which an orphan stays where nothing reaps it, does not count.
pub fn is_running(pid: u32) -> bool {
    match fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => !stat.contains(") Z "),
        Err(_) => rustix::process::test_kill_process(Pid::from_raw(pid as i32).unwrap()).is_ok(),
    }
}
