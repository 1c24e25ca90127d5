//! Names each asset by its content, compresses it, and writes the table that the server includes.

use std::fmt::Write as _;
use std::fs;
use std::io::Write as _;
use std::num::NonZeroU64;
use std::path::Path;

use crate::Result;
use crate::bundle::Bundle;

pub(crate) fn write(out_dir: &Path, bundle: Option<Bundle>) -> Result {
    println!("cargo::rerun-if-changed=style");
    println!("cargo::rerun-if-changed=public");
    let css = stylesheet()?;
    let icon = fs::read("public/favicon.svg")?;
    let css_name = format!("{}.css", hashed_name(&[&css]));
    let icon_name = format!("{}.svg", hashed_name(&[&icon]));
    let bundle_name = bundle.as_ref().map(|bundle| hashed_name(&[&bundle.js, &bundle.wasm]));

    let mut files =
        vec![(css_name.clone(), "text/css; charset=utf-8", css), (icon_name.clone(), "image/svg+xml", icon)];
    if let Some((name, bundle)) = bundle_name.as_ref().zip(bundle) {
        files.push((format!("{name}.js"), "text/javascript; charset=utf-8", bundle.js));
        files.push((format!("{name}_bg.wasm"), "application/wasm", bundle.wasm));
    }

    let mut table = String::new();
    writeln!(table, "pub(crate) const STYLESHEET: &str = \"/pkg/{css_name}\";")?;
    writeln!(table, "pub(crate) const ICON: &str = \"/pkg/{icon_name}\";")?;
    writeln!(table, "pub(crate) const BUNDLE: Option<&str> = {bundle_name:?};")?;
    writeln!(table, "static ASSETS: &[Asset] = &[")?;
    for (index, (name, content_type, plain)) in files.into_iter().enumerate() {
        write!(table, "Asset {{ name: {name:?}, content_type: {content_type:?}")?;
        for (field, bytes) in [("gzip", gzip(&plain)?), ("brotli", brotli(&plain)?), ("plain", plain)] {
            let file = format!("asset{index}.{field}");
            fs::write(out_dir.join(&file), bytes)?;
            write!(table, ", {field}: include_bytes!({file:?})")?;
        }
        writeln!(table, " }},")?;
    }
    writeln!(table, "];")?;
    Ok(fs::write(out_dir.join("assets.rs"), table)?)
}

/// Concatenates the CSS files in `style/`, in name order.
fn stylesheet() -> Result<Vec<u8>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir("style")? {
        paths.push(entry?.path());
    }
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "css"));
    paths.sort();
    Ok(paths.iter().map(fs::read).collect::<std::io::Result<Vec<_>>>()?.concat())
}

fn hashed_name(contents: &[&[u8]]) -> String {
    format!("scopekey-{:08x}", crc32fast::hash(&contents.concat()))
}

/// Browsers accept Brotli only over HTTPS, so the gzip size matters too. Zopfli's output is 5% smaller than zlib's.
fn gzip(plain: &[u8]) -> Result<Vec<u8>> {
    let options = zopfli::Options { iteration_count: NonZeroU64::try_from(5)?, ..Default::default() };
    let mut compressed = Vec::new();
    zopfli::compress(options, zopfli::Format::Gzip, plain, &mut compressed)?;
    Ok(compressed)
}

fn brotli(plain: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = brotli::CompressorWriter::new(Vec::new(), 4096, 9, 22);
    encoder.write_all(plain)?;
    Ok(encoder.into_inner())
}
