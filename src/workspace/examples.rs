//! The example scripts that the server writes to `f/examples/` when it first starts.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::policy::MAIN_WORKSPACE;

const FILES: [(&str, u32, &str); 4] = [
    ("hello.sh", 0o755, include_str!("examples/hello.sh")),
    ("read_variable.sh", 0o755, include_str!("examples/read_variable.sh")),
    ("wrap.sh", 0o755, include_str!("examples/wrap.sh")),
    ("hello_flow.flow.toml", 0o644, include_str!("examples/hello_flow.flow.toml")),
];

/// Writes the examples unless they have been written before, so that examples that the operator deletes stay deleted.
pub(super) fn write_once(root: &Path) -> io::Result<()> {
    let marker = root.with_file_name("examples-written");
    if marker.exists() {
        return Ok(());
    }
    let folder = root.join(MAIN_WORKSPACE).join("f/examples");
    fs::create_dir_all(&folder)?;
    for (name, mode, text) in FILES {
        match fs::OpenOptions::new().write(true).create_new(true).mode(mode).open(folder.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            file => file?.write_all(text.as_bytes())?,
        }
    }
    fs::write(marker, "")
}
