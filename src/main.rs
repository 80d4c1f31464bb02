//! The `wavevol` command.

fn main() -> std::process::ExitCode {
    wavevol::cli::main()
}
