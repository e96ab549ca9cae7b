fn main() -> std::process::ExitCode {
    decimux::main()
}
