//! How far an initial value may be from the stated one, and what a search within such ranges has found.

use serde::Serialize;
use std::collections::BTreeMap;

/// How far a value may be from the stated one, either way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// In the fluent's own unit.
    Absolute(f64),
    /// As a share of the stated value: 0.05 for 5%.
    Share(f64),
}

/// An initial value that is uncertain.
///
/// ```
/// let mut options = hyplan::PlanOptions::default();
/// options.vary.push("(drag)=5%".parse()?);
/// assert_eq!(options.vary[0].distance, hyplan::Distance::Share(0.05));
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Variation {
    /// As in PDDL: `(loss room1)`.
    pub fluent: String,
    /// Its range.
    pub distance: Distance,
}

impl std::str::FromStr for Variation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (fluent, distance) =
            text.rsplit_once('=').ok_or("expected a fluent and a distance, as in (drag)=5% or (outside)=0.5")?;
        let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| (0.0..f64::INFINITY).contains(value));
        let parsed = match distance.trim().strip_suffix('%') {
            Some(percent) => number(percent).map(|percent| Distance::Share(percent / 100.0)),
            None => number(distance).map(Distance::Absolute),
        };
        let distance = parsed.ok_or_else(|| {
            format!("`{distance}` is no distance; expected a number that is not negative, as in 5% or 0.5")
        })?;
        Ok(Self { fluent: fluent.trim().to_owned(), distance })
    }
}

/// What the search for values that break a plan has found. It is no proof that there are none.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Varied {
    /// How many sets of values it has tried, besides the stated one.
    pub tried: usize,
    /// The worst of those under which the plan fails, if it does. The rest of the verdict is then about them.
    pub values: BTreeMap<String, f64>,
}
