//! Reading inputs, and writing outputs whole or not at all.

use super::flags::DataArgs;
use super::{Exit, Result};
use hyplan::{Loader, Plan, Problem, Source};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

/// Writes a line to standard error, which may be closed.
pub fn say(message: &str) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

pub fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| say(&format!("{warning}\n")));
}

/// Writes to standard output. A reader that has stopped listening is no error.
pub fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Exit::Internal.because(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn source(path: &Path) -> Result<Source> {
    Source::open(path).map_err(|cause| Exit::Input.because(format!("cannot read {}: {cause}", path.display())))
}

pub fn problem(loader: Loader, domain: &Path, problem: &Path, data: &DataArgs) -> Result<Problem> {
    let loader = data.series.iter().try_fold(loader, |loader, path| source(path).map(|table| loader.series(table)))?;
    let loader = data
        .table
        .iter()
        .try_fold(loader, |loader, (name, path)| -> Result<_> { Ok(loader.table(name, source(path)?)?) })?;
    Ok(loader.load(source(domain)?, source(problem)?)?)
}

pub fn plan(path: &Path) -> Result<Plan> {
    let (plan, warnings) = Plan::read(source(path)?)?;
    warn(&warnings);
    Ok(plan)
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Refuses, before any work is done, outputs that cannot be written or that would replace an input or each other.
pub fn check_outputs<'a>(inputs: &[&Path], outputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    let mut seen = Vec::new();
    for output in outputs {
        let place = folder(output)
            .canonicalize()
            .ok()
            .filter(|folder| folder.is_dir())
            .map(|folder| (folder, output.file_name()));
        let fault = match place {
            None => "its folder does not exist",
            _ if output.is_dir() => "it is a folder",
            _ if identity(output).is_some() && inputs.iter().any(|input| identity(input) == identity(output)) => {
                "it is an input"
            }
            _ if seen.contains(&place) && !is_stream(output) => "it is named twice",
            _ => {
                seen.push(place);
                continue;
            }
        };
        return Err(Exit::Usage.because(format!("cannot write {}: {fault}", output.display())));
    }
    Ok(())
}

/// A device or a pipe, which can only be written in place.
pub fn is_stream(path: &Path) -> bool {
    path.starts_with("/dev") && !path.starts_with("/dev/shm")
        || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
}

/// Replaces a file in one step, so that a reader or a kill never meets half of it.
pub fn write(path: &Path, text: &str) -> Result<()> {
    let attempt = || -> std::io::Result<()> {
        if is_stream(path) {
            return std::fs::OpenOptions::new().append(true).open(path)?.write_all(text.as_bytes());
        }
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mode = target.metadata().map_or(PermissionsExt::from_mode(0o666), |old| old.permissions());
        let mut file = tempfile::Builder::new().prefix(".hyplan").permissions(mode).tempfile_in(folder(&target))?;
        file.write_all(text.as_bytes())?;
        file.persist(target).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|cause| Exit::Internal.because(format!("cannot write {}: {cause}", path.display())))
}

pub fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path)
        .map_err(|cause| Exit::Usage.because(format!("cannot create {}: {cause}", path.display())))
}

pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string_pretty(value).unwrap_or_default() + "\n"
}
