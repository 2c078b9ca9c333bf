//! Models whose numbers are so small that the tie band can decide their comparisons.

use crate::pddl::model::{Model, Term};
use crate::pddl::{Diagnostic, Severity, Span};
use crate::task::TIE;

/// A thousand bands, and a hair for the rounding of that product.
const TINY: f64 = 1000.000001 * TIE;

/// A warning of the first constant that is near zero, and not zero. The metric decides nothing, so it is left out.
pub fn tiny_constant(model: &Model) -> Option<Diagnostic> {
    let mut found: Option<(f64, Span)> = None;
    model.for_each_deciding_term(&mut |term: &Term, span| {
        let tiny = || term.arithmetic().filter(|value| *value != 0.0 && value.abs() <= TINY);
        found = found.or_else(|| tiny().map(|value| (value, span)));
    });
    let (value, span) = found?;
    let message = format!("the constant {value:e} is so small that ties may decide: values within {TIE:e} are equal");
    let mut warning = Diagnostic::new(Severity::Warning, span, message);
    warning.help = Some("use smaller units; as it is, no proof that there is no plan is given".to_owned());
    Some(warning)
}
