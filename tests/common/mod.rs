//! Running the binary on tasks written in a test.

// Each test target uses its own share of this module.
#![allow(dead_code)]

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

pub struct Run {
    /// -1 if a signal ended it.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that either stream holds the text.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no `{text}` in:\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    pub fn plan(&self) -> hyplan::Plan {
        self.stdout.parse().unwrap()
    }
}

/// A path in the repository.
pub fn bundled(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A scratch folder, in which the binary runs.
pub struct Folder(pub tempfile::TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Holds `domain.pddl` and `problem.pddl`, with these sections.
    pub fn task(domain: &str, problem: &str) -> Self {
        let folder = Self::empty();
        folder.write("domain.pddl", format!("(define (domain d)\n{domain})\n"));
        folder.write("problem.pddl", format!("(define (problem p) (:domain d)\n{problem})\n"));
        folder
    }

    /// Holds a copy of a bundled task.
    pub fn bundled(domain: &str, instance: &str) -> Self {
        let (folder, root) = (Self::empty(), bundled("domains").join(domain));
        folder.write("domain.pddl", std::fs::read(root.join("domain.pddl")).unwrap());
        folder.write("problem.pddl", std::fs::read(root.join(format!("instances/{instance}.pddl"))).unwrap());
        folder
    }

    /// Plans the task, and asserts that the plan is valid and that its cost is within a share of the optimum.
    #[track_caller]
    pub fn costs(&self, flags: &str, optimum: f64, share: f64) -> Run {
        let run = self.plan(flags).exits(0);
        self.validate(&run.stdout, "").exits(0);
        assert!((run.plan().cost.unwrap() - optimum).abs() <= share * optimum.abs(), "not {optimum}:\n{}", run.stdout);
        run
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hyplan"));
        command.current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
        let output = self.command().args(arguments).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Run { code: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Plans the task, with flags separated by spaces.
    pub fn plan(&self, flags: &str) -> Run {
        self.run(["plan", "domain.pddl", "problem.pddl"].into_iter().chain(flags.split_whitespace()))
    }

    pub fn validate(&self, plan: &str, flags: &str) -> Run {
        self.write("given.plan", plan);
        self.run(["validate", "domain.pddl", "problem.pddl", "given.plan"].into_iter().chain(flags.split_whitespace()))
    }

    pub fn check(&self) -> Run {
        self.run(["check", "domain.pddl", "problem.pddl"])
    }
}
