fn main() -> std::process::ExitCode {
    matinee::cli::main()
}
