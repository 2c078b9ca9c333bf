//! What a verdict says of its own replay: the methods that it rests on, and whether happenings kept their distance.

use super::spacing::{Happening, Spacing};
use super::{Failure, Stretch};
use crate::dynamics::{Flow, Integrator, Method, ZeroCrossing};
use crate::plan::Schedule;
use crate::simulate::{Observer, Settings};
use crate::task::{ActionId, State, Task};

pub struct Witness {
    pub stretches: Vec<Stretch>,
    integrator: &'static str,
    /// Crossings are looked for by samples, and not only on a numerical solution.
    samples: bool,
    /// The variables that some condition depends on.
    relevant: Vec<bool>,
    spacing: Option<Spacing>,
}

impl Witness {
    pub fn new(task: &Task, settings: &Settings, epsilon: Option<f64>) -> Self {
        let integrator = match settings.stepping.integrator {
            Integrator::Euler => "euler",
            Integrator::Rk22 => "rk22",
            Integrator::ImplicitEuler => "implicit-euler",
            Integrator::Rk4 => "rk4",
            Integrator::Dopri5 | Integrator::Lti | Integrator::Auto => "dopri5",
        };
        let is_opaque = task.comparisons.iter().any(|one| one.difference.tree.has_attachment());
        Self {
            stretches: Vec::new(),
            integrator,
            samples: settings.crossing == ZeroCrossing::Sampled || is_opaque,
            relevant: task.relevance().1,
            spacing: epsilon.map(|epsilon| Spacing::new(task, epsilon)),
        }
    }

    /// Whether any condition depends on a numerical solution.
    pub fn rests_on_integration(&self) -> bool {
        self.stretches.iter().any(|stretch| stretch.integrator.is_some() && !stretch.method.is_exact())
    }

    /// The first two happenings that interfere and are too close.
    pub fn clash(&self, task: &Task, schedule: &Schedule) -> Option<Failure> {
        self.spacing.as_ref()?.failure(task, schedule)
    }
}

impl Observer for Witness {
    const READS_EVENTS: bool = false;

    fn piece(&mut self, flow: &Flow, _: &State, start: f64, length: f64, method: Method) {
        let (end, general) = (start + length, &flow.mode.general);
        let integrator = (!general.is_empty()).then_some(if flow.is_stiff { "radau5" } else { self.integrator });
        let by_samples = method == Method::Sampled && self.samples;
        let is_numerical = general.iter().any(|equation| self.relevant[equation.variable.index()]);
        let method = if is_numerical { method.max(Method::Sampled) } else { method };
        match self.stretches.last_mut() {
            Some(last) if (last.method, last.integrator) == (method, integrator) => {
                last.end = end;
                last.by_samples |= by_samples;
            }
            _ if length == 0.0 => {}
            _ => self.stretches.push(Stretch { start, end, method, integrator, by_samples }),
        }
    }

    fn action(&mut self, action: ActionId, before: &State) {
        self.spacing.iter_mut().for_each(|spacing| spacing.note(Happening::Action(action), before.time));
    }

    fn event(&mut self, event: usize, before: &State, _: &State) {
        self.spacing.iter_mut().for_each(|spacing| spacing.note(Happening::Event(event), before.time));
    }
}
