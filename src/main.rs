//! The `patchway` program.

fn main() -> std::process::ExitCode {
    patchway::cli::main()
}
