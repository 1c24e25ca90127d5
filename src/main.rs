/// The gateway makes many small allocations for each request. See docs/performance.md for what mimalloc saves.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    scopekey::main()
}
