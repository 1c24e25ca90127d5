//! Runs the commands in docs/guard-your-api.md, with only the ports changed.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::raw_http::free_port;

#[test]
#[ignore = "needs Caddy and bash"]
fn commands_in_the_guide_print_the_documented_output() {
    let ports = [":3000", ":8000", ":8080", ":8090", ":2019"].map(|port| (port, format!(":{}", free_port())));
    let read_with_ports = |name: &str| {
        let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap();
        ports.iter().fold(text, |text, (from, to)| text.replace(from, to))
    };
    let guide = read_with_ports("docs/guard-your-api.md");
    let commands: String = guide.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();

    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("deploy")).unwrap();
    fs::write(folder.path().join("deploy/Caddyfile"), read_with_ports("deploy/Caddyfile")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_scopekey")).parent().unwrap();
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| folder.path().join(name));
    let status = Command::new("bash")
        .args(["-euc", &format!("trap 'kill $(jobs -p); wait' EXIT\n{commands}")])
        .current_dir(&folder)
        .env_clear()
        .env("HOME", folder.path())
        .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
        .env("SCOPEKEY_LISTEN", format!("127.0.0.1{}", ports[0].1))
        .stdin(Stdio::null())
        .stdout(File::options().create(true).append(true).open(&stdout).unwrap())
        .stderr(File::create(&stderr).unwrap())
        .status()
        .unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|file| fs::read_to_string(file).unwrap());
    assert!(status.success(), "{stdout}\n{stderr}");

    // In the guide, a line that is only a comment shows the expected output.
    let expected_lines: Vec<&str> = commands.lines().filter_map(|line| line.strip_prefix("# ")).collect();
    assert!(!expected_lines.is_empty());
    let mut rest = stdout.as_str();
    for line in expected_lines {
        rest = rest.split_once(line).unwrap_or_else(|| panic!("{line:?} is not next in:\n{stdout}\n{stderr}")).1;
    }
}
