//! Results. Each row is a file of its own, written in one step, so a kill loses no finished run, and shards can share
//! a folder.

use super::experiment::Run;
use crate::console::{Exit, Result, files};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Valid,
    Invalid,
    Undecided,
    Unsolvable,
    NoPlan,
    OutOfTime,
    OutOfMemory,
    /// The planner refused the task or its flags.
    Refused,
    #[default]
    Crash,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Row {
    pub format: u32,
    pub family: String,
    pub task: String,
    pub setting: String,
    pub outcome: Outcome,
    /// The wall time of the whole process.
    pub seconds: f64,
    pub plan_duration: Option<f64>,
    pub cost: Option<f64>,
    pub steps: Option<u64>,
    pub expanded: Option<u64>,
    pub initial_h: Option<f64>,
    pub lp_calls: Option<u64>,
    pub smt_calls: Option<u64>,
    pub solver_seconds: Option<f64>,
    pub megabytes: f64,
    pub exit_code: Option<i32>,
    /// The validator's complaint, or the planner's last words.
    pub message: String,
    pub order: usize,
    pub key: String,
    /// The cost that the planner has shown no plan to be better than.
    pub bound: Option<f64>,
    pub maximise: Option<bool>,
    /// It depends on the other rows, and so is filled in for each report.
    pub quality: Option<f64>,
    /// Under `--anytime`, when each better plan came, and its cost. The CSV file leaves it out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub improvements: Vec<[f64; 2]>,
}

pub struct Store {
    folder: PathBuf,
}

fn read(path: &Path) -> Result<Row> {
    let faulty = |cause: String| Exit::Input.because(format!("cannot read {}: {cause}", path.display()));
    let text = std::fs::read_to_string(path).map_err(|cause| faulty(cause.to_string()))?;
    let value: serde_json::Value = serde_json::from_str(&text).map_err(|cause| faulty(cause.to_string()))?;
    if value["format"] != FORMAT {
        return Err(faulty(format!("its format is {}, and this release reads format {FORMAT}", value["format"])));
    }
    let row: Row = serde_json::from_value(value).map_err(|cause| faulty(cause.to_string()))?;
    // The key becomes a file name.
    if row.key.chars().all(|c| c.is_ascii_hexdigit()) {
        Ok(row)
    } else {
        Err(faulty("its key is not hexadecimal".to_owned()))
    }
}

impl Store {
    pub fn create(folder: &Path) -> Result<Self> {
        let folder = folder.join("runs");
        files::create_folder(&folder).map(|()| Self { folder })
    }

    /// Where a run keeps its row, its plan or its log.
    pub fn path(&self, key: &str, extension: &str) -> PathBuf {
        self.folder.join(format!("{key}.{extension}"))
    }

    pub fn load(&self, run: &Run) -> Result<Option<Row>> {
        let path = self.path(&run.key, "json");
        path.exists().then(|| read(&path).map(|row| Row { order: run.order, ..row })).transpose()
    }

    pub fn save(&self, row: &Row) -> Result<()> {
        files::write(&self.path(&row.key, "json"), &files::json(row))
    }
}

/// The rows of several folders of results, each once.
pub fn merged(folders: &[PathBuf]) -> Result<Vec<Row>> {
    let mut rows = BTreeMap::new();
    for folder in folders {
        let entries = folder.join("runs").read_dir();
        let entries =
            entries.map_err(|cause| Exit::Input.because(format!("{} holds no results: {cause}", folder.display())))?;
        for path in
            entries.flatten().map(|entry| entry.path()).filter(|path| path.extension().is_some_and(|end| end == "json"))
        {
            let row = read(&path)?;
            let kept =
                rows.entry((row.family.clone(), row.task.clone(), row.setting.clone())).or_insert_with(|| row.clone());
            if kept.key != row.key {
                let Row { family, task, setting, .. } = row;
                return Err(Exit::Input.because(format!(
                    "{}: {family}/{task} with `{setting}` was also run with other files, flags or limits",
                    path.display()
                )));
            }
        }
    }
    let mut rows: Vec<Row> = rows.into_values().collect();
    rows.sort_by_key(|row| row.order);
    Ok(rows)
}

pub fn json(rows: &[Row]) -> String {
    files::json(&serde_json::json!({ "format": FORMAT, "rows": rows }))
}

pub fn csv(rows: &[Row]) -> String {
    // A spreadsheet would run a cell that starts like a formula.
    let inert = |text: &str| {
        if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}") } else { text.to_owned() }
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        let [family, task, setting, message] =
            [&row.family, &row.task, &row.setting, &row.message].map(|text| inert(text));
        // Writing to memory cannot fail.
        let _ = writer.serialize(Row { family, task, setting, message, improvements: Vec::new(), ..row.clone() });
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// The distinct values of a column, in order of first appearance.
pub fn distinct(rows: &[Row], column: fn(&Row) -> &str) -> Vec<&str> {
    let mut seen = std::collections::BTreeSet::new();
    rows.iter().map(column).filter(|value| seen.insert(*value)).collect()
}
