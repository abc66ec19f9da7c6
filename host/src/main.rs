//! The `osn` command.

fn main() -> std::process::ExitCode {
    osn::cli::main()
}
