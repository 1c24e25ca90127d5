//! Compiles the islands to wasm with a nested cargo.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::Result;

const TARGET: &str = "wasm32-unknown-unknown";
/// Everything that the `hydrate` feature compiles.
const SOURCES: [&str; 4] = ["Cargo.toml", "src/lib.rs", "src/scope", "src/ui/islands"];

pub(crate) struct Bundle {
    pub(crate) js: Vec<u8>,
    pub(crate) wasm: Vec<u8>,
}

/// Builds the bundle. Returns `None` if no compiler for the wasm target is available.
pub(crate) fn build(out_dir: &Path) -> Result<Option<Bundle>> {
    for source in SOURCES {
        println!("cargo::rerun-if-changed={source}");
    }
    let Some(mut cargo) = cargo_for_wasm()? else {
        println!(
            "cargo::warning=no {TARGET} target: the pages will work, without scripting. \
             Run `rustup target add {TARGET}`, or use `make build`."
        );
        return Ok(None);
    };

    // The nested cargo needs its own target directory, because the outer one holds the lock on the usual one. The
    // directory is above `<profile>/build/<package>/out`, so that every profile shares it.
    let target_dir = out_dir.ancestors().nth(4).unwrap_or(out_dir).join("browser");
    let erases_components = env::var_os("CARGO_CFG_ERASE_COMPONENTS").is_some();
    let output = cargo
        .args(["--lib", "--no-default-features", "--features", "hydrate"])
        .args(["--profile", "wasm-release", "--target", TARGET, "--target-dir"])
        .arg(&target_dir)
        .env("CARGO_ENCODED_RUSTFLAGS", if erases_components { "--cfg=erase_components" } else { "" })
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env_remove("CARGO_FEATURE_SSR")
        .output()?;
    if !output.status.success() {
        eprintln!("{}", String::from_utf8_lossy(&output.stderr));
        return Err("the browser bundle did not compile".into());
    }

    wasm_bindgen_cli_support::Bindgen::new()
        .input_path(target_dir.join(TARGET).join("wasm-release/scopekey.wasm"))
        .web(true)?
        .remove_name_section(true)
        .remove_producers_section(true)
        .generate(out_dir)?;
    let js = minify(&fs::read_to_string(out_dir.join("scopekey.js"))?);
    Ok(Some(Bundle { js, wasm: fs::read(out_dir.join("scopekey_bg.wasm"))? }))
}

/// Strips comments and indentation, which saves a kilobyte after compression. This is safe because wasm-bindgen writes
/// no multi-line strings.
fn minify(js: &str) -> Vec<u8> {
    let is_code = |line: &&str| !["//", "/**", "*"].iter().any(|mark| line.starts_with(mark));
    Vec::from_iter(js.lines().map(str::trim_start).filter(is_code)).join("\n").into_bytes()
}

fn cargo_for_wasm() -> Result<Option<Command>> {
    let sysroot = Command::new(env::var("RUSTC")?).args(["--print", "sysroot"]).output()?.stdout;
    let rustlib = Path::new(String::from_utf8(sysroot)?.trim()).join("lib/rustlib");
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.arg("build");
    if rustlib.join(TARGET).is_dir() {
        return Ok(Some(cargo));
    }

    let Some(usr) = unpacked_compiler() else {
        // rustup rewrites this file when it adds a target.
        let components = rustlib.join("components");
        if components.exists() {
            println!("cargo::rerun-if-changed={}", components.display());
        }
        return Ok(None);
    };
    let multiarch = format!("lib/{}-linux-gnu", env::consts::ARCH);
    let linker = rustlib.join(env::var("HOST")?).join("bin/rust-lld");
    cargo
        .arg("-Zbuild-std=std,panic_abort")
        .env("RUSTC", usr.join("bin/rustc"))
        .env("RUSTC_BOOTSTRAP", "1")
        .env("LD_LIBRARY_PATH", env::join_paths([usr.join(multiarch), usr.join("lib")])?)
        .env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker);
    Ok(Some(cargo))
}

/// Returns the directory where `scripts/wasm-toolchain` unpacks Debian's compiler, if the compiler is there.
fn unpacked_compiler() -> Option<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cache")))?;
    let usr = cache.join("scopekey/wasm-toolchain/usr");
    usr.join("bin/rustc").exists().then_some(usr)
}
