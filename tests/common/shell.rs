//! Limits and signal settings that a program must inherit.

use std::process::Command;

/// `command`, in place of a shell that has run the line `set_up`. It has only the variables that
/// `command` sets.
pub fn after(set_up: &str, command: &Command) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.arg("-ec").arg(format!(r#"{set_up}; exec "$0" "$@""#));
    shell.arg(command.get_program()).args(command.get_args());
    shell.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell.current_dir(command.get_current_dir().expect("tests run in a folder of their own"));
    shell
}
