//! What is to be run: tasks from files, folders or a suite, against settings from a grid.

use super::CompareArgs;
use crate::console::flags::PlanArgs;
use crate::console::{Exit, Result};
use clap::Args;
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Suite {
    time_limit: Option<f64>,
    memory_limit: Option<u64>,
    task: Vec<SuiteTask>,
    grid: BTreeMap<String, Vec<toml::Value>>,
    setting: Vec<SuiteSetting>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SuiteTask {
    /// As on the command line: folders, or a domain and its problems.
    paths: Vec<PathBuf>,
    name: Option<String>,
    #[serde(default)]
    flags: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SuiteSetting {
    name: String,
    flags: Option<String>,
    command: Option<String>,
}

pub struct Task {
    pub family: String,
    pub name: String,
    pub domain: PathBuf,
    pub problem: PathBuf,
    /// For hyplan's own settings.
    pub flags: Vec<String>,
}

pub struct Setting {
    pub name: String,
    /// Flags of `hyplan plan`, or another planner's whole command.
    pub words: Vec<String>,
    pub external: bool,
    /// For another planner, the step of the discrete time in which its plans are judged.
    pub time_step: Option<String>,
}

pub struct Experiment {
    tasks: Vec<Task>,
    settings: Vec<Setting>,
    pub seconds: f64,
    pub megabytes: u64,
}

pub struct Run<'a> {
    pub task: &'a Task,
    pub setting: &'a Setting,
    /// Its place in the experiment.
    pub order: usize,
    /// A digest of all that decides its result: names, file contents, flags and limits.
    pub key: String,
}

impl Run<'_> {
    /// The values that the run gives a flag of `plan`.
    pub fn values_of(&self, flag: &str) -> Vec<&str> {
        let own = if self.setting.external { &[][..] } else { &self.setting.words };
        let words: Vec<&str> = self.task.flags.iter().chain(own).map(String::as_str).collect();
        let value = |(at, word): (usize, &&str)| match words[at].strip_prefix(flag)? {
            _ if word.len() == flag.len() => words.get(at + 1).copied(),
            rest => rest.strip_prefix('='),
        };
        words.iter().enumerate().filter_map(value).collect()
    }

    /// The last of those.
    pub fn value_of(&self, flag: &str) -> Option<&str> {
        self.setting.time_step.as_deref().filter(|_| flag == "--time-step").or(self.values_of(flag).pop())
    }

    /// The contents of its series and tables.
    fn data(&self) -> Result<Vec<Vec<u8>>> {
        let tables = self.values_of("--table").into_iter().filter_map(|table| Some(table.split_once('=')?.1));
        let paths = self.values_of("--series").into_iter().chain(tables).map(Path::new);
        paths.map(|path| std::fs::read(path).map_err(|cause| unreadable(path, cause))).collect()
    }
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> crate::console::Failure {
    Exit::Input.because(format!("cannot read {}: {cause}", path.display()))
}

impl Suite {
    fn read(path: &Path) -> Result<Self> {
        let source = crate::console::files::source(path)?;
        if !source.is_unicode()
            && let Some(line) = first_guessed_line(source.text())
        {
            return Err(unreadable(path, format!("line {line} is not in the UTF-8 encoding; save the file as UTF-8")));
        }
        toml::from_str(source.text()).map_err(|cause| unreadable(path, cause))
    }
}

/// The number of the first line whose meaning depends on the code page, which a file does not state. A wrong guess
/// would garble names, paths and commands, but does no harm in a comment.
fn first_guessed_line(text: &str) -> Option<usize> {
    let is_guess = |c: char| !c.is_ascii() || c == '\0';
    let marked = text.replace(is_guess, "\u{fffd}");
    if marked.parse::<toml::Table>().is_ok_and(|table| !table.to_string().contains('\u{fffd}')) {
        return None;
    }
    let before_comment =
        text.lines().position(|line| line.split('#').next().is_some_and(|code| code.contains(is_guess)));
    before_comment.or_else(|| text.lines().position(|line| line.contains(is_guess))).map(|index| index + 1)
}

fn split(text: &str) -> Result<Vec<String>> {
    shlex::split(text).ok_or_else(|| Exit::Usage.because(format!("a quotation is not closed in `{text}`")))
}

/// A folder's entries, with numbers in their names in numeric order.
fn listing(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|cause| unreadable(folder, cause))?;
    paths.sort_by_cached_key(|path| {
        let name = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        name.map(|part| (if part[0].is_ascii_digit() { part.len() } else { 0 }, part.to_vec())).collect::<Vec<_>>()
    });
    Ok(paths)
}

fn task(domain: &Path, problem: &Path) -> Task {
    let folder = std::path::absolute(domain)
        .ok()
        .and_then(|path| Some(path.parent()?.canonicalize().ok()?.file_name()?.to_owned()));
    let family = folder.unwrap_or_default().to_string_lossy().into_owned();
    let name = problem.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Task { family, name, domain: domain.to_owned(), problem: problem.to_owned(), flags: Vec::new() }
}

/// The tasks of each folder at or below this one that holds a `domain.pddl`.
fn discover(folder: &Path, tasks: &mut Vec<Task>) -> Result<()> {
    let (domain, mut entries) = (folder.join("domain.pddl"), listing(folder)?);
    if !domain.is_file() {
        return entries
            .iter()
            .filter(|path| path.is_dir() && !path.is_symlink())
            .try_for_each(|inner| discover(inner, tasks));
    }
    if folder.join("instances").is_dir() {
        entries.extend(listing(&folder.join("instances"))?);
    }
    let problems = entries
        .iter()
        .filter(|path| **path != domain && path.extension().is_some_and(|end| end.eq_ignore_ascii_case("pddl")));
    tasks.extend(problems.map(|problem| task(&domain, problem)));
    Ok(())
}

fn tasks(paths: &[PathBuf]) -> Result<Vec<Task>> {
    let mut tasks = Vec::new();
    match paths {
        [domain, problems @ ..] if domain.is_file() => {
            tasks.extend(problems.iter().map(|problem| task(domain, problem)))
        }
        _ => paths.iter().try_for_each(|folder| discover(folder, &mut tasks))?,
    }
    if tasks.is_empty() {
        return Err(Exit::Usage
            .because("no tasks: give DOMAIN PROBLEM..., folders that hold a domain.pddl, or a suite in TOML"));
    }
    Ok(tasks)
}

/// Each of hyplan's settings at each point of the grid, and other planners at each time step. A flag with one value
/// is left out of the names.
fn expand(settings: Vec<Setting>, grid: Vec<(String, Vec<String>)>) -> Vec<Setting> {
    grid.iter().filter(|axis| !axis.1.is_empty()).fold(settings, |settings, (flag, values)| {
        let vary = |setting: Setting| {
            let at = |value: &String| {
                let tag =
                    if value.starts_with(char::is_alphabetic) { value.clone() } else { format!("{flag}={value}") };
                let name = if values.len() > 1 {
                    format!("{} {tag}", setting.name).trim().to_owned()
                } else {
                    setting.name.clone()
                };
                let (mut words, external) = (setting.words.clone(), setting.external);
                words.extend((!external).then(|| format!("--{flag}={value}")));
                Setting { name, words, external, time_step: external.then(|| value.clone()) }
            };
            if setting.external && flag != "time-step" { vec![setting] } else { values.iter().map(at).collect() }
        };
        settings.into_iter().flat_map(vary).collect()
    })
}

/// 64-bit FNV-1a, which unlike the standard hasher is the same in every release.
fn digest<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> u64 {
    let bytes = parts.into_iter().flat_map(|part| part.iter().chain(&[0xff]));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

impl Experiment {
    pub fn of(args: &CompareArgs) -> Result<Self> {
        let (mut suite, mut all) = (Suite::default(), Vec::new());
        match &args.inputs[..] {
            [path] if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml")) => {
                suite = Suite::read(path)?;
                for entry in &suite.task {
                    let paths: Vec<PathBuf> =
                        entry.paths.iter().map(|inner| path.with_file_name("").join(inner)).collect();
                    let (flags, family) = (split(&entry.flags)?, |own: String| entry.name.clone().unwrap_or(own));
                    all.extend(tasks(&paths)?.into_iter().map(|task| Task {
                        flags: flags.clone(),
                        family: family(task.family),
                        ..task
                    }));
                }
                if all.is_empty()
                    || suite.time_limit.is_some_and(|limit| !(1e-12..=1e12).contains(&limit))
                    || suite.memory_limit == Some(0)
                {
                    return Err(unreadable(path, "a suite needs a [[task]], and its limits must be positive"));
                }
            }
            paths => all = tasks(paths)?,
        }

        let mut settings = Vec::new();
        let own = args.setting.iter().map(|(name, flags)| (name, Some(flags), None));
        let others = args.planner.iter().map(|(name, command)| (name, None, Some(command)));
        for (name, flags, command) in suite
            .setting
            .iter()
            .map(|one| (&one.name, one.flags.as_ref(), one.command.as_ref()))
            .chain(own)
            .chain(others)
        {
            let words = split(command.or(flags).map_or("", String::as_str))?;
            if command.is_some() && (flags.is_some() || words.is_empty()) {
                return Err(Exit::Usage.because(format!("the setting `{name}` needs either flags or a command")));
            }
            settings.push(Setting { name: name.clone(), words, external: command.is_some(), time_step: None });
        }
        if args.setting.is_empty() && suite.setting.iter().all(|setting| setting.command.is_some()) {
            settings.insert(0, Setting { name: String::new(), words: Vec::new(), external: false, time_step: None });
        }
        let text = |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let mut grid: Vec<_> =
            suite.grid.iter().map(|(flag, values)| (flag.clone(), values.iter().map(text).collect())).collect();
        let named = [
            ("search", &args.search),
            ("heuristic", &args.heuristic),
            ("lp-solver", &args.lp_solver),
            ("integrator", &args.integrator),
            ("zero-crossing", &args.zero_crossing),
            ("time-step", &args.time_step),
        ];
        grid.extend(named.map(|(flag, values)| (flag.to_owned(), values.clone())));
        grid.extend(args.grid.iter().map(|(flag, values)| {
            (flag.trim_start_matches('-').to_owned(), values.split(',').map(str::to_owned).collect())
        }));
        let mut settings = expand(settings, grid);
        settings
            .iter_mut()
            .filter(|setting| setting.name.is_empty())
            .for_each(|setting| setting.name = "hyplan".to_owned());
        let (seconds, megabytes) = (args.time_limit.or(suite.time_limit), args.memory_limit.or(suite.memory_limit));
        Ok(Self { tasks: all, settings, seconds: seconds.unwrap_or(20.0), megabytes: megabytes.unwrap_or(4096) })
    }

    /// Every run. Flags and files are checked here, so that a mistake costs no machine time.
    pub fn runs(&self) -> Result<Vec<Run<'_>>> {
        let (mut runs, mut names, mut checked) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        let limits = format!("{} {}", self.seconds, self.megabytes);
        for task in &self.tasks {
            let read = |path: &Path| std::fs::read(path).map_err(|cause| unreadable(path, cause));
            let files = digest([&read(&task.domain)?[..], &read(&task.problem)?]).to_le_bytes();
            for setting in &self.settings {
                if !names.insert((&task.family, &task.name, &setting.name)) {
                    return Err(Exit::Usage.because(format!(
                        "two runs are both called {}/{} with `{}`",
                        task.family, task.name, setting.name
                    )));
                }
                let words = task.flags.iter().chain(&setting.words).chain(&setting.time_step).map(String::as_str);
                if !setting.external && checked.insert((&task.flags, &setting.words)) {
                    PlanArgs::augment_args(clap::Command::new("hyplan plan").args_override_self(true))
                        .try_get_matches_from(["hyplan plan", "DOMAIN", "PROBLEM"].into_iter().chain(words.clone()))
                        .map_err(|refusal| {
                            Exit::Usage.because(format!(
                                "in the setting `{}`: {}",
                                setting.name,
                                refusal.to_string().trim_start_matches("error: ")
                            ))
                        })?;
                }
                let texts =
                    [&task.family, &task.name, &setting.name, &limits].map(String::as_str).into_iter().chain(words);
                let run = Run { task, setting, order: runs.len(), key: String::new() };
                let data = run.data()?;
                let parts = texts.map(str::as_bytes).chain([&files[..]]).chain(data.iter().map(Vec::as_slice));
                runs.push(Run { key: format!("{:016x}", digest(parts)), ..run });
            }
        }
        Ok(runs)
    }
}
