//! Follows a guide as a reader would, with terminals in an empty directory and a browser.

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use tempfile::TempDir;

use super::steps::{self, Step, shows};
use super::terminal::Terminal;
use crate::grants::submit_approval;
use crate::raw_http::free_port;
use crate::support::{Browser, Client, PASSWORD, REPO_ROOT, program, wait_for, wait_until};
use crate::teams::find_link;

const EMAIL: &str = "admin@example.test";

/// The ports that guides and the files in `deploy/` use. Each test replaces them with free ones.
const PORTS: [u16; 11] = [2019, 3000, 3001, 8000, 8080, 8081, 8082, 8083, 8443, 8931, 9100];

pub(crate) struct Reader {
    steps: VecDeque<Step>,
    ports: BTreeMap<u16, u16>,
    replacements: Vec<(String, String)>,
    /// The terminal for every step that does not start a server.
    terminal: Terminal,
    servers: Vec<Terminal>,
    browser: Option<Browser>,
    folder: TempDir,
}

/// Returns the first word of `output` that contains `part`.
pub(crate) fn find_word(output: &str, part: &str) -> Option<String> {
    output.split_whitespace().find(|word| word.contains(part)).map(str::to_owned)
}

fn open_terminal(folder: &Path, port: u16) -> Terminal {
    let mut bash = program("bash", folder);
    bash.env("SCOPEKEY_LISTEN", format!("127.0.0.1:{port}"));
    let binaries = Path::new(env!("CARGO_BIN_EXE_scopekey")).parent().unwrap().display();
    let path = bash.get_envs().find(|(name, _)| *name == "PATH").and_then(|(_, path)| path).unwrap();
    let path = format!("{binaries}:{}", path.display());
    bash.env("PATH", path);
    Terminal::open(bash)
}

impl Reader {
    /// Opens the guide at `path` in the repository.
    pub(crate) fn open(path: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let ports = BTreeMap::from(PORTS.map(|port| (port, free_port())));
        Self {
            steps: steps::parse(&fs::read_to_string(Path::new(REPO_ROOT).join(path)).unwrap()),
            terminal: open_terminal(folder.path(), ports[&3000]),
            ports,
            replacements: Vec::new(),
            servers: Vec::new(),
            browser: None,
            folder,
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Returns the URL that stands for the guide's loopback `port`.
    pub(crate) fn url(&self, port: u16) -> String {
        format!("http://127.0.0.1:{}", self.ports[&port])
    }

    /// Replaces a placeholder or an example address in the remaining steps.
    pub(crate) fn replace(&mut self, from: &str, to: &str) {
        self.replacements.retain(|(earlier, _)| earlier != from);
        self.replacements.push((from.to_owned(), to.to_owned()));
    }

    fn with_free_ports(&self, text: &str) -> String {
        let map_port = |word: &str| {
            let number = word.trim_end_matches(|character: char| !character.is_ascii_alphanumeric());
            Some(format!("{}{}", self.ports.get(&number.parse().ok()?)?, &word[number.len()..]))
        };
        let words = text.split_inclusive(|character: char| !character.is_ascii_alphanumeric());
        words.map(|word| map_port(word).unwrap_or_else(|| word.to_owned())).collect()
    }

    fn adapt(&self, text: &str) -> String {
        let replace = |text: String, (from, to): &(String, String)| text.replace(&self.with_free_ports(from), to);
        self.replacements.iter().fold(self.with_free_ports(text), replace)
    }

    /// Copies a file from `deploy/` to the reader's directory.
    pub(crate) fn copy_from_deploy(&self, name: &str) {
        let text = fs::read_to_string(format!("{REPO_ROOT}/deploy/{name}")).unwrap();
        fs::write(self.path(name), self.adapt(&text)).unwrap();
    }

    fn next_step(&mut self) -> Step {
        let Step { commands, expected } = self.steps.pop_front().expect("the guide has another step");
        Step { commands: self.adapt(&commands), expected: expected.map(|text| self.adapt(&text)) }
    }

    /// Skips the next step, which must contain `command`.
    pub(crate) fn skip(&mut self, command: &str) {
        assert!(self.next_step().commands.contains(command));
    }

    /// Runs the next step, and returns its output. It must print what the guide shows, or else succeed.
    #[track_caller]
    pub(crate) fn run(&mut self) -> String {
        let step = self.next_step();
        self.terminal.enter(&step.commands);
        self.finish(&step)
    }

    /// Runs commands that are not in the guide, which must succeed, and returns their output.
    #[track_caller]
    pub(crate) fn run_own(&self, commands: &str) -> String {
        let step = Step { commands: self.adapt(commands), expected: None };
        self.terminal.enter(&step.commands);
        self.finish(&step)
    }

    #[track_caller]
    fn finish(&self, step: &Step) -> String {
        let has_succeeded = wait_for("the commands to finish", || self.terminal.has_succeeded());
        let output = self.terminal.output();
        assert!(step.expected.as_ref().map_or(has_succeeded, |expected| shows(&output, expected)), "{step:#?}");
        output
    }

    /// Runs the next step in a terminal of its own, and returns its output once that is what the guide shows.
    #[track_caller]
    pub(crate) fn start_server(&mut self) -> String {
        let step = self.next_step();
        self.start(&step.commands, &step.expected.expect("the guide shows what the server prints"))
    }

    /// Starts a server that the guide only lists as a prerequisite.
    #[track_caller]
    pub(crate) fn start(&mut self, commands: &str, expected: &str) -> String {
        let terminal = open_terminal(self.folder.path(), self.ports[&3000]);
        terminal.enter(&self.adapt(commands));
        wait_until(expected, || {
            assert_eq!(terminal.has_succeeded(), None, "the server has stopped");
            shows(&terminal.output(), expected) && terminal.output().ends_with('\n')
        });
        self.servers.push(terminal);
        self.servers.last().unwrap().output()
    }

    pub(crate) fn stop_last_server(&mut self) {
        self.servers.pop().unwrap();
    }

    /// Opens a browser for the server that printed a setup link, and returns the browser and the link.
    pub(crate) fn open_browser(&mut self) -> (&Browser, String) {
        let link = find_link(&self.servers.iter().map(Terminal::output).collect::<String>());
        let origin = url::Url::parse(&link).unwrap().origin().ascii_serialization();
        (self.browser.insert(Browser::at(&origin)), link)
    }

    /// Creates the first account through the setup link, and returns a client with a session of that admin.
    pub(crate) fn create_account(&mut self) -> Client {
        let (browser, link) = self.open_browser();
        let fields = [("email", EMAIL), ("password", PASSWORD), ("repeated", PASSWORD)];
        browser.submit(&link, "redeem_link", &fields).assert_status(303);
        let origin = url::Url::parse(&link).unwrap().origin().ascii_serialization();
        let login = Client::new(&origin, "").post("/api/auth/login", json!({ "email": EMAIL, "password": PASSWORD }));
        Client::new(&origin, &login.assert_status(200).text)
    }

    pub(crate) fn browser(&self) -> &Browser {
        self.browser.as_ref().expect("the reader has an account")
    }

    /// Runs the next step, which is `scopekey user login`, and allows it in the browser.
    #[track_caller]
    pub(crate) fn log_in(&mut self) {
        let step = self.next_step();
        self.terminal.enter(&step.commands);
        wait_until("the link", || self.terminal.output().contains("Waiting"));
        let link = find_word(&self.terminal.output(), "user_code=").unwrap();
        submit_approval(self.browser(), &link, "allow");
        self.finish(&step);
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        assert!(self.steps.is_empty() || std::thread::panicking(), "these steps were not run: {:#?}", self.steps);
    }
}
