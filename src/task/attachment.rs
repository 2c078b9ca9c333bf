//! Semantic attachments: functions and predicates that the caller computes.

use super::{Interval, Table};
use std::fmt;
use std::sync::Arc;

type Evaluate = dyn Fn(Arguments<'_>) -> f64 + Send + Sync;
type Enclose = dyn Fn(&[(f64, f64)]) -> (f64, f64) + Send + Sync;

/// The meaning of a function or predicate whose name starts with `@`.
///
/// The closure must give the same result for the same arguments. A result that is not finite is undefined.
///
/// ```
/// let drag = hyplan::Attachment::function(|args| args.number(0).tanh()).bounded(|_| (-1.0, 1.0));
/// let loader = hyplan::Loader::new().attach("@drag", drag);
/// ```
#[derive(Clone)]
pub struct Attachment {
    evaluate: Arc<Evaluate>,
    enclose: Option<Arc<Enclose>>,
    /// With this, its whole shape is known.
    pub(crate) table: Option<Arc<Table>>,
}

impl Attachment {
    /// A numeric function.
    pub fn function(evaluate: impl Fn(Arguments<'_>) -> f64 + Send + Sync + 'static) -> Self {
        Self { evaluate: Arc::new(evaluate), enclose: None, table: None }
    }

    pub(crate) fn of_table(table: Table) -> Self {
        let table = Arc::new(table);
        let own = Arc::clone(&table);
        Self { table: Some(table), ..Self::function(move |arguments| own.value(arguments.values)) }
    }

    /// A predicate. For [`Self::bounded`], true is 1 and false is 0.
    pub fn predicate(holds: impl Fn(Arguments<'_>) -> bool + Send + Sync + 'static) -> Self {
        Self::function(move |arguments| f64::from(holds(arguments)))
    }

    /// Adds a bound: given (low, high) for each argument, `enclose` returns (low, high) for the result. Bounds may
    /// be infinite, and those of an object argument mean nothing. Heuristics and crossing detection rely on it.
    pub fn bounded(self, enclose: impl Fn(&[(f64, f64)]) -> (f64, f64) + Send + Sync + 'static) -> Self {
        Self { enclose: Some(Arc::new(enclose)), ..self }
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Attachment").finish_non_exhaustive()
    }
}

/// The arguments of one call of an [`Attachment`].
#[derive(Clone, Copy, Debug)]
pub struct Arguments<'a> {
    values: &'a [f64],
    objects: &'a [Option<String>],
}

impl<'a> Arguments<'a> {
    /// How many there are.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The numeric argument at this position, or NaN if there is none.
    pub fn number(&self, position: usize) -> f64 {
        self.values.get(position).copied().filter(|_| self.object(position).is_none()).unwrap_or(f64::NAN)
    }

    /// The lower-case name of the object at this position, if it is one.
    pub fn object(&self, position: usize) -> Option<&'a str> {
        self.objects.get(position)?.as_deref()
    }
}

/// An attachment at one place in the ground task, where its object arguments are known.
#[derive(Debug)]
pub struct Attached {
    pub name: String,
    pub attachment: Attachment,
    /// For each position, the object there. Its numeric argument is then a placeholder.
    pub objects: Vec<Option<String>>,
}

impl Attached {
    pub const MAX_ARGUMENTS: usize = 8;

    pub fn table(&self) -> Option<&Table> {
        self.attachment.table.as_deref()
    }

    pub fn call(&self, values: &[f64]) -> f64 {
        if values.iter().any(|value| value.is_nan()) {
            return f64::NAN;
        }
        let value = (self.attachment.evaluate)(Arguments { values, objects: &self.objects });
        if value.is_finite() { value } else { f64::NAN }
    }

    pub fn enclose(&self, ranges: &[Interval]) -> Interval {
        if ranges.iter().any(|range| range.is_empty()) {
            return Interval::EMPTY;
        }
        let gaps = ranges.iter().any(|range| range.gaps);
        if !gaps && ranges.iter().all(|range| range.low == range.high) {
            return Interval::point(self.call(&Self::gather(ranges, |range| range.low)[..ranges.len()]));
        }
        if let Some(table) = self.table() {
            return Interval { gaps, ..table.enclose(ranges) };
        }
        let Some(enclose) = &self.attachment.enclose else { return Interval::ANYTHING };
        let (low, high) = enclose(&Self::gather(ranges, |range| (range.low, range.high))[..ranges.len()]);
        Interval { gaps, ..Interval::new(low, high) }
    }

    /// Maps the arguments into an array, to avoid an allocation.
    pub fn gather<S, T: Copy + Default>(arguments: &[S], map: impl Fn(&S) -> T) -> [T; Self::MAX_ARGUMENTS] {
        std::array::from_fn(|at| arguments.get(at).map(&map).unwrap_or_default())
    }
}
