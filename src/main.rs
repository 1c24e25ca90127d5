/// The gateway makes many small allocations for each request, and mimalloc does those with less CPU time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    scopekey::main()
}
