//! Sets of times.

/// Sums of durations may miss the end of a window by this share of the time, or of 1.
const ROUNDING: f64 = 1e-11;

/// How far two times or levels of this size may differ by the rounding of sums alone.
#[inline]
pub fn rounding(size: f64) -> f64 {
    ROUNDING * size.abs().max(1.0)
}

/// Closed intervals of times from 0 on. They are in order, and none touches the next.
#[derive(Clone, Debug, PartialEq)]
pub struct Windows(Vec<(f64, f64)>);

impl Windows {
    pub const NEVER: Self = Self(Vec::new());

    pub fn always() -> Self {
        Self(vec![(0.0, f64::INFINITY)])
    }

    /// The union of any intervals.
    pub fn of(intervals: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let clipped = intervals.into_iter().map(|(from, to)| (from.max(0.0), to));
        let mut all: Vec<_> = clipped.filter(|&(from, to)| from <= to + rounding(from)).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1;
            kept.1 = if touches { kept.1.max(next.1) } else { kept.1 };
            touches
        });
        Self(all)
    }

    pub fn intervals(&self) -> &[(f64, f64)] {
        &self.0
    }

    pub fn is_always(&self) -> bool {
        self.0 == [(0.0, f64::INFINITY)]
    }

    pub fn join(&self, other: &Self) -> Self {
        Self::of(self.0.iter().chain(&other.0).copied())
    }

    pub fn meet(&self, other: &Self) -> Self {
        let overlaps = self.0.iter().flat_map(|&(from, to)| {
            let rest = &other.0[other.0.partition_point(|one| one.1 + rounding(from) < from)..];
            rest.iter()
                .take_while(move |one| one.0 <= to + rounding(to))
                .map(move |one| (one.0.max(from), one.1.min(to)))
        });
        Self::of(overlaps)
    }

    /// Each window with its two ends moved by these amounts.
    pub fn moved(&self, opening: f64, closing: f64) -> Self {
        Self::of(self.0.iter().map(|&(from, to)| (from + opening, to + closing)))
    }

    /// The window that holds a time, or else the next one.
    #[inline]
    pub fn around(&self, time: f64) -> Option<(f64, f64)> {
        let least = time - rounding(time);
        match self.0[..] {
            [only] => (only.1 >= least).then_some(only),
            _ => self.0.get(self.0.partition_point(|one| one.1 < least)).copied(),
        }
    }

    /// The first of its times from this one on.
    #[inline]
    pub fn next(&self, time: f64) -> Option<f64> {
        self.around(time).map(|window| window.0.max(time))
    }

    /// The last of its times up to this one.
    #[inline]
    pub fn previous(&self, time: f64) -> Option<f64> {
        let most = time + rounding(time.min(f64::MAX));
        self.0[..self.0.partition_point(|one| one.0 <= most)].last().map(|window| window.1.min(time))
    }

    pub fn contains(&self, time: f64) -> bool {
        self.next(time) == Some(time)
    }

    /// Its last time, which is minus infinity if it has none.
    pub fn deadline(&self) -> f64 {
        self.0.last().map_or(f64::NEG_INFINITY, |window| window.1)
    }
}

#[cfg(test)]
mod tests {
    use super::Windows;

    #[test]
    fn windows_merge_meet_and_keep_an_exact_fit() {
        let shifts = Windows::of([(8.0, 12.0), (0.1, 0.3), (12.0, 16.0)]);
        assert_eq!(shifts.intervals(), [(0.1, 0.3), (8.0, 16.0)]);
        assert_eq!(shifts.meet(&Windows::of([(0.3, 9.0)])).intervals(), [(0.3, 0.3), (8.0, 9.0)]);
        assert_eq!(shifts.moved(0.0, -0.2).next(0.0), Some(0.1));
        assert_eq!([1.0, 17.0].map(|time| shifts.next(time)), [Some(8.0), None]);
        assert_eq!([0.0, 5.0, f64::INFINITY].map(|time| shifts.previous(time)), [None, Some(0.3), Some(16.0)]);
    }
}
