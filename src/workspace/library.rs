//! Scripts and flows, which are read from disk each time that they are used.

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use serde::Deserialize;
use toml::Spanned;
use walkdir::WalkDir;

use super::{Target, check_new_path, examples};
use crate::access::{Permit, Requirement};
use crate::error::{Error, Kind, Result, file_error, quoted};
use crate::text::{TextFile, decode_lossy};

const FLOW_SUFFIX: &str = ".flow.toml";
const MAX_FLOW_BYTES: u64 = 1 << 20;
const MAX_STEPS: usize = 100;
/// The maximum number of bytes of a file that are displayed.
const MAX_PREVIEW_BYTES: u64 = 256 << 10;

pub(crate) struct Library {
    /// The directory that contains one folder for each workspace.
    root: PathBuf,
}

#[derive(Clone)]
pub(crate) struct Script {
    pub(crate) path: String,
    /// The file's path relative to the workspace folder, for use in messages.
    pub(super) name: PathBuf,
    pub(super) file: PathBuf,
}

pub(crate) struct Runnable {
    pub(crate) target: Target,
    /// The scripts that the target runs, or the reason why it cannot run.
    pub(crate) steps: Result<Vec<Script>>,
}

impl Library {
    pub(crate) fn open(data_dir: &Path) -> Result<Self> {
        let root = std::path::absolute(data_dir).map_err(file_error("find", data_dir))?.join("workspaces");
        examples::write_once(&root).map_err(file_error("write the examples to", &root))?;
        Ok(Self { root })
    }

    async fn in_folder<T: Send + 'static>(
        &self,
        permit: &Permit,
        work: impl FnOnce(Folder) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let folder = self.root.join(permit.workspace()?);
        let work = move || work(Folder { root: folder.canonicalize().unwrap_or(folder), listings: RefCell::default() });
        tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
    }

    /// Lists the targets that the permit can read, sorted by path. `or_run` adds those that it can only run.
    pub(crate) async fn targets(&self, permit: &Permit, or_run: bool) -> Result<Vec<Target>> {
        let mut targets = self.in_folder(permit, |folder| folder.targets()).await?;
        targets.retain(|target| permit.allows(target.read_need()) || (or_run && permit.allows(target.run_need())));
        Ok(targets)
    }

    /// Resolves the steps of each target. Targets that the permit can neither read nor run are omitted.
    pub(crate) async fn inspect(&self, permit: &Permit, mut targets: Vec<Target>) -> Result<Vec<Runnable>> {
        targets.retain(|target| permit.allows(target.read_need()) || permit.allows(target.run_need()));
        let inspect = |folder: Folder| {
            Ok(targets.into_iter().map(|target| Runnable { steps: folder.steps(&target), target }).collect())
        };
        self.in_folder(permit, inspect).await
    }

    /// Returns a target together with the beginning of its file.
    pub(crate) async fn get(&self, permit: &Permit, target: Target) -> Result<(Runnable, String)> {
        permit.require(Requirement::Scope(target.read_need()))?;
        self.in_folder(permit, |folder| {
            let name = folder.find_file(&target)?;
            let file = folder.resolve(&name)?;
            // Data files that are stored next to the scripts may contain secrets, so they are never shown.
            if !target.is_flow && !looks_like_script(&file, &name)? {
                return Err(not_found(&target));
            }
            let content = read_prefix(&file, MAX_PREVIEW_BYTES).map_err(file_error("read", &name))?;
            Ok((Runnable { steps: folder.steps(&target), target }, decode_lossy(&content, None).0.into_owned()))
        })
        .await
    }

    /// Resolves a target to its scripts. This does not authorize: the caller must have checked the right to run it.
    pub(super) async fn steps(&self, permit: &Permit, target: &Target) -> Result<Vec<Script>> {
        let target = target.clone();
        self.in_folder(permit, move |folder| folder.steps(&target)).await
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlowFile {
    steps: Spanned<Vec<Spanned<String>>>,
}

/// A workspace's folder. Each operation creates its own, so the cached listings are short-lived.
struct Folder {
    /// The folder's path, with symlinks resolved.
    root: PathBuf,
    /// A cache of listings by directory, so that an operation reads each directory only once.
    listings: RefCell<HashMap<PathBuf, Listing>>,
}

/// The candidate files for each target in one directory.
type Listing = HashMap<Target, Vec<PathBuf>>;

impl Folder {
    fn resolve(&self, name: &Path) -> Result<PathBuf> {
        let file = self.root.join(name).canonicalize().ok().filter(|file| file.starts_with(&self.root));
        file.ok_or_else(|| Error::invalid(format!("{}: the link points outside the workspace folder", name.display())))
    }

    fn targets(&self) -> Result<Vec<Target>> {
        let is_included = |entry: &walkdir::DirEntry| {
            let is_hidden = entry.depth() > 0 && entry.file_name().as_encoded_bytes().starts_with(b".");
            !is_hidden && (!entry.path_is_symlink() || self.resolve(entry.path()).is_ok())
        };
        let mut found = BTreeSet::new();
        for entry in WalkDir::new(&self.root).follow_links(true).into_iter().filter_entry(is_included) {
            // A symlink loop has no I/O error. Treating it as not found skips it.
            let entry = entry.map_err(|error| error.into_io_error().unwrap_or(ErrorKind::NotFound.into()));
            let Some(entry) = ignore_missing(entry, Path::new("the workspace folder"))? else { continue };
            let name = entry.path().strip_prefix(&self.root).unwrap_or(entry.path());
            let Some(target) = parse_target(name).filter(|_| entry.file_type().is_file()) else { continue };
            if target.is_flow || looks_like_script(entry.path(), name)? {
                found.insert((target.path, target.is_flow));
            }
        }
        Ok(found.into_iter().map(|(path, is_flow)| Target { is_flow, path }).collect())
    }

    fn listing(&self, directory: &Path) -> Result<Listing> {
        let mut listing = Listing::new();
        let Ok(folder) = self.resolve(directory) else { return Ok(listing) };
        for entry in ignore_missing(fs::read_dir(folder), directory)?.into_iter().flatten() {
            let name = directory.join(entry.map_err(file_error("read", directory))?.file_name());
            if let Some(target) = parse_target(&name) {
                listing.entry(target).or_default().push(name);
            }
        }
        Ok(listing)
    }

    /// Returns the relative path of the file for `target`. Fails if there is no such file, or more than one.
    fn find_file(&self, target: &Target) -> Result<PathBuf> {
        let missing = || not_found(target);
        check_new_path(&target.path).map_err(|_| missing())?;
        let parent = Path::new(&target.path).parent().ok_or_else(missing)?;
        let mut listings = self.listings.borrow_mut();
        let listing = match listings.entry(parent.to_owned()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(self.listing(parent)?),
        };
        let mut names = listing.get(target).cloned().unwrap_or_default();
        names.retain(|name| self.root.join(name).is_file());
        names.sort();
        // Notes and data files may have the same stem as a script, so prefer files that look like scripts.
        let mut scripts = Vec::new();
        for name in names.iter().filter(|_| !target.is_flow) {
            if self.resolve(name).map_or(Ok(false), |file| looks_like_script(&file, name))? {
                scripts.push(name.clone());
            }
        }
        if !scripts.is_empty() {
            names = scripts;
        }
        match names.as_slice() {
            [] => Err(missing()),
            [name] => Ok(name.clone()),
            [first, second, ..] => {
                let files = format!("{} and {}", first.display(), second.display());
                Err(Error::invalid(format!("{files} both have the path {}. Rename or remove one.", target.path)))
            }
        }
    }

    fn steps(&self, target: &Target) -> Result<Vec<Script>> {
        let name = self.find_file(target)?;
        let file = self.resolve(&name)?;
        if target.is_flow {
            return self.flow_steps(&TextFile::read(&file, &name, MAX_FLOW_BYTES)?);
        }
        let start = read_prefix(&file, 512).map_err(file_error("read", &name))?;
        let first_line = start.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let cause = if !is_executable(&file) {
            "the file is not executable. Run chmod +x on it."
        } else if [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| start.starts_with(mark)) {
            "the file begins with a byte-order mark, which hides its #! line. Save it as UTF-8 without one."
        } else if first_line.starts_with(b"#!") && first_line.contains(&b'\r') {
            "its #! line ends in a carriage return (CRLF). Save the file with LF line endings."
        // A file with a NUL byte is taken to be a compiled program, which needs no `#!` line.
        } else if !first_line.starts_with(b"#!") && !start.contains(&0) {
            "its first line must name an interpreter, such as #!/bin/sh."
        } else {
            return Ok(vec![Script { path: target.path.clone(), name, file }]);
        };
        Err(Error::invalid(format!("{}: {cause}", name.display())))
    }

    fn flow_steps(&self, file: &TextFile) -> Result<Vec<Script>> {
        let FlowFile { steps } = file.parse_toml()?;
        if !(1..=MAX_STEPS).contains(&steps.get_ref().len()) {
            return Err(file.error_at(steps.span().start, format!("a flow has 1 to {MAX_STEPS} steps")));
        }
        let mut scripts = Vec::new();
        for step in steps.get_ref() {
            let target = Target { is_flow: false, path: step.get_ref().trim().to_owned() };
            scripts.extend(self.steps(&target).map_err(|error| {
                if error.kind == Kind::Unavailable {
                    return error;
                }
                let state = if error.kind == Kind::NotFound { "is missing" } else { "cannot run" };
                file.error_at(step.span().start, format!("the step {} {state}. {error}", quoted(&target.path)))
            })?);
        }
        Ok(scripts)
    }
}

fn not_found(target: &Target) -> Error {
    let mut message = format!("There is no {} {}", target.noun(), quoted(&target.path));
    if target.is_flow {
        message += &format!(". A flow's file name is its path followed by {FLOW_SUFFIX}");
    }
    Error::not_found(message)
}

/// Returns the target for a file, or `None` for hidden files, editor backups and names that a scope cannot express.
fn parse_target(name: &Path) -> Option<Target> {
    let is_hidden = |text: &str| text.split('/').any(|part| part.starts_with('.'));
    let text = name.to_str().filter(|text| !text.ends_with('~') && !is_hidden(text))?;
    let (is_flow, path) = match text.split_at_checked(text.len().saturating_sub(FLOW_SUFFIX.len())) {
        Some((path, suffix)) if suffix.eq_ignore_ascii_case(FLOW_SUFFIX) => (true, path.to_owned()),
        _ => (false, name.with_extension("").to_str()?.to_owned()),
    };
    check_new_path(&path).is_ok().then_some(Target { is_flow, path })
}

fn is_executable(file: &Path) -> bool {
    fs::metadata(file).is_ok_and(|metadata| metadata.permissions().mode() & 0o111 != 0)
}

fn looks_like_script(file: &Path, name: &Path) -> Result<bool> {
    Ok(is_executable(file) || ignore_missing(read_prefix(file, 2), name)?.is_some_and(|start| start == b"#!"))
}

/// Returns `None` for a file that does not exist or that the server may not read. Any other error, such as too many
/// open files, is a system failure and must not be reported as a missing script.
fn ignore_missing<T>(result: io::Result<T>, name: &Path) -> Result<Option<T>> {
    use ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    let is_missing = |error: &io::Error| matches!(error.kind(), NotFound | NotADirectory | PermissionDenied);
    let is_link_loop = |error: &io::Error| Errno::from_io_error(error) == Some(Errno::LOOP);
    match result {
        Err(error) if is_missing(&error) || is_link_loop(&error) => Ok(None),
        result => result.map(Some).map_err(file_error("read", name)),
    }
}

fn read_prefix(file: &Path, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(file)?.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}
