//! `hyplan._native`: the library's calls, with options and results as JSON. The Python package gives them their types.

mod options;
mod supervise;

use hyplan::{Attachment, ErrorKind, Loader, Snapshot, Source, View};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use serde_json::json;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use supervise::{Mishap, News, supervise};

/// Raises the package's exception for an error of this kind.
fn raise(kind: &str, message: String) -> PyErr {
    Python::attach(|py| {
        let error = py.import("hyplan._errors").and_then(|module| module.getattr(kind)?.call1((message,)));
        error.map_or_else(|cause| cause, PyErr::from_value)
    })
}

fn refusal(error: hyplan::Error) -> PyErr {
    let kind = match error.kind() {
        ErrorKind::Unsupported => "UnsupportedError",
        ErrorKind::TooLarge => "TooLargeError",
        ErrorKind::Options => "OptionsError",
        _ => "InputError",
    };
    raise(kind, error.to_string())
}

#[pyclass(frozen)]
struct Plan(hyplan::Plan);

#[pymethods]
impl Plan {
    /// Also returns the reader's warnings.
    #[staticmethod]
    fn read(name: String, content: &[u8]) -> PyResult<(Self, Vec<String>)> {
        let (plan, warnings) = hyplan::Plan::read(Source::from_bytes(name, content)).map_err(refusal)?;
        Ok((Self(plan), warnings))
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        let hyplan::Plan { steps, end_time, cost, time_step, delta_min, .. } = &self.0;
        json!({ "steps": steps, "end_time": end_time, "cost": cost, "time_step": time_step, "delta_min": delta_min })
            .to_string()
    }
}

#[pyclass(frozen)]
struct Simulation(hyplan::Simulation);

#[pymethods]
impl Simulation {
    /// The trace as JSON, and the verdict as text.
    fn json(&self) -> (String, String) {
        (self.0.json(), self.0.validation().to_string())
    }

    fn csv(&self) -> String {
        self.0.csv()
    }

    fn draw(
        &self,
        py: Python,
        is_page: bool,
        fluents: Vec<String>,
        plane: Option<(String, String)>,
    ) -> PyResult<String> {
        let mut view = View::default();
        view.fluents = fluents;
        view.plane = plane;
        py.detach(|| if is_page { self.0.html(&view) } else { self.0.svg(&view) }).map_err(refusal)
    }
}

/// A Python function as an attachment. Once it has raised, it is undefined until that has been reported.
fn attachment(function: Py<PyAny>, bounds: Option<Py<PyAny>>, mishap: &Arc<Mishap>) -> Attachment {
    let (own, other) = (Arc::clone(mishap), Arc::clone(mishap));
    let attachment = Attachment::function(move |arguments| {
        let call = |py: Python| {
            let argument = |at: usize| match arguments.object(at) {
                Some(name) => pyo3::types::PyString::new(py, name).into_any(),
                None => pyo3::types::PyFloat::new(py, arguments.number(at)).into_any(),
            };
            function.call1(py, PyTuple::new(py, (0..arguments.count()).map(argument))?)?.extract::<Option<f64>>(py)
        };
        own.guard(call).flatten().unwrap_or(f64::NAN)
    });
    let Some(bounds) = bounds else { return attachment };
    attachment.bounded(move |ranges| {
        let call = |py: Python| bounds.call1(py, PyTuple::new(py, ranges.iter().copied())?)?.extract(py);
        other.guard(call).unwrap_or((f64::NEG_INFINITY, f64::INFINITY))
    })
}

type File = (String, Vec<u8>);
type Attached = (String, Py<PyAny>, Option<Py<PyAny>>);
/// The time, facts, values and objects of a state.
type Named = (f64, BTreeMap<String, bool>, BTreeMap<String, f64>, BTreeMap<String, String>);

fn snapshot(state: Named) -> Snapshot {
    let mut snapshot = Snapshot::default();
    (snapshot.time, snapshot.facts, snapshot.values, snapshot.objects) = state;
    snapshot
}

#[pyclass(frozen)]
struct Problem {
    inner: hyplan::Problem,
    mishap: Arc<Mishap>,
}

impl Problem {
    /// Makes a call that cannot be cancelled.
    fn call<T: Send>(&self, py: Python, work: impl FnOnce() -> Result<T, hyplan::Error> + Send) -> PyResult<T> {
        let result = py.detach(work);
        self.mishap.report()?;
        result.map_err(refusal)
    }

    fn replay<T: Send>(
        &self,
        py: Python,
        options: &str,
        work: impl FnOnce(&hyplan::ValidateOptions) -> Result<T, hyplan::Error> + Send,
    ) -> PyResult<T> {
        let options = options::replaying(options)?;
        let (result, trouble) = supervise(py, &options.cancel, &self.mishap, |_, _| Ok(()), |_| work(&options));
        trouble?;
        result.map_err(refusal)
    }
}

#[pymethods]
impl Problem {
    #[new]
    fn new(
        py: Python,
        domain: File,
        problem: File,
        attachments: Vec<Attached>,
        series: Vec<File>,
        tables: Vec<(String, File)>,
    ) -> PyResult<Self> {
        let mishap = Arc::default();
        let attach = |loader: Loader, (name, function, bounds): Attached| {
            loader.attach(&name, attachment(function, bounds, &mishap))
        };
        let loader = attachments.into_iter().fold(Loader::new(), attach);
        let source = |(name, content): File| Source::from_bytes(name, &content);
        let loader = series.into_iter().map(source).fold(loader, Loader::series);
        let loader = tables
            .into_iter()
            .try_fold(loader, |loader, (name, file)| loader.table(&name, source(file)))
            .map_err(refusal)?;
        let [domain, problem] = [domain, problem].map(source);
        Ok(Self { inner: py.detach(|| loader.load(domain, problem)).map_err(refusal)?, mishap })
    }

    fn warnings(&self) -> Vec<String> {
        self.inner.warnings().to_vec()
    }

    /// The outcome as JSON, its plan, its attempt's, and whatever was raised meanwhile, such as by Ctrl-C.
    #[expect(clippy::type_complexity)]
    fn plan(
        &self,
        py: Python,
        options: &str,
        start_from: Option<&Plan>,
        on_progress: Py<PyAny>,
        on_plan: Py<PyAny>,
    ) -> PyResult<(String, Option<Plan>, Option<Plan>, Option<PyErr>)> {
        let mut options = options::planning(options)?;
        options.start_from = start_from.map(|plan| plan.0.clone());
        let hear = |py: Python, news: News| match news {
            News::Progress(figures) => on_progress.call1(py, (json!(figures).to_string(),)).map(drop),
            News::Better(plan) => on_plan.call1(py, (Plan(plan),)).map(drop),
        };
        let (outcome, trouble) = supervise(py, &options.cancel.clone(), &self.mishap, hear, |tell| {
            let other = Arc::clone(&tell);
            options.on_progress = Some(Arc::new(move |figures| other(News::Progress(figures.clone()))));
            options.on_plan = Some(Arc::new(move |plan| tell(News::Better(plan.clone()))));
            self.inner.plan(&options)
        });
        let hyplan::Outcome { plan, statistics, notes, warnings, attempt, .. } = match outcome {
            Ok(outcome) => outcome,
            Err(error) => return Err(trouble.err().unwrap_or_else(|| refusal(error))),
        };
        let nearest = attempt
            .as_ref()
            .map(|one| json!({ "missed": one.missed, "blocked": one.blocked, "text": one.to_string() }));
        let text = json!({ "statistics": statistics, "gap": statistics.gap(), "notes": notes, "warnings": warnings, "attempt": nearest });
        Ok((text.to_string(), plan.map(Plan), attempt.map(|one| Plan(one.plan)), trouble.err()))
    }

    /// The verdict as JSON, and as text.
    fn validate(&self, py: Python, plan: &Plan, options: &str) -> PyResult<(String, String)> {
        let validation = self.replay(py, options, |options| self.inner.validate(&plan.0, options))?;
        Ok((json!(validation).to_string(), validation.to_string()))
    }

    fn simulate(&self, py: Python, plan: &Plan, options: &str) -> PyResult<Simulation> {
        self.replay(py, options, |options| self.inner.simulate(&plan.0, options)).map(Simulation)
    }

    fn controls(&self, plan: &Plan) -> PyResult<Vec<Vec<(String, f64)>>> {
        self.inner.controls(&plan.0).map_err(refusal)
    }

    /// The summary, and the warnings.
    fn check(&self, py: Python) -> PyResult<(String, Vec<String>)> {
        self.call(py, || self.inner.check()).map(|summary| (summary.to_string(), summary.warnings))
    }

    fn state_at(&self, py: Python, plan: &Plan, time: f64) -> PyResult<Named> {
        self.call(py, || self.inner.state_at(&plan.0, time)).map(|one| (one.time, one.facts, one.values, one.objects))
    }

    fn starting_from(&self, py: Python, state: Named) -> PyResult<Self> {
        let snapshot = snapshot(state);
        Ok(Self { inner: self.call(py, || self.inner.starting_from(&snapshot))?, mishap: Arc::clone(&self.mishap) })
    }
}

#[pyclass]
struct Controller {
    inner: hyplan::Controller,
    mishap: Arc<Mishap>,
}

#[pymethods]
impl Controller {
    #[new]
    fn new(problem: &Problem, options: &str, least_gain: Option<f64>, effort: Option<u64>) -> PyResult<Self> {
        let mut inner = hyplan::Controller::new(problem.inner.clone());
        inner.options = options::planning(options)?;
        inner.least_gain = least_gain.unwrap_or(inner.least_gain);
        inner.effort = effort.unwrap_or(inner.effort);
        Ok(Self { inner, mishap: Arc::clone(&problem.mishap) })
    }

    /// The choice as JSON, and the plan.
    fn step(&mut self, py: Python, observed: Named) -> PyResult<(String, Option<Plan>)> {
        self.inner.options.cancel = hyplan::Cancel::new();
        let (cancel, inner) = (self.inner.options.cancel.clone(), &mut self.inner);
        let (result, trouble) =
            supervise(py, &cancel, &self.mishap, |_, _| Ok(()), |_| inner.step(&snapshot(observed)));
        trouble?;
        result.map(|decision| (json!(decision.choice).to_string(), decision.plan.map(Plan))).map_err(refusal)
    }
}

#[pyfunction]
fn prefer_z3_library(path: PathBuf) {
    hyplan::prefer_z3_library(path);
}

#[pyfunction]
fn solver_versions() -> Vec<(&'static str, String)> {
    hyplan::solver_versions()
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Controller, Plan, Problem, Simulation, prefer_z3_library, solver_versions};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
