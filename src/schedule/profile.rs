//! How much of each capacity is free over time.

use crate::structure::rounding;

/// Loads are sums of the user's numbers, and may pass a size by their rounding.
const SPARE: f64 = 1e-9;

#[derive(Clone, Default)]
pub struct Profile {
    /// When each period begins, and in each the free amount of each capacity. All is free in the last.
    times: Vec<f64>,
    free: Vec<f64>,
    width: usize,
    /// Those of its users, where they have to be kept apart.
    pub happenings: Happenings,
    pub work: u64,
}

impl Profile {
    pub fn reset(&mut self, sizes: &[f64]) {
        self.times.clear();
        self.times.push(0.0);
        self.free.clear();
        self.free.extend(sizes.iter().map(|size| size + SPARE));
        self.width = sizes.len();
        self.happenings.0.iter_mut().for_each(Vec::clear);
    }

    #[inline]
    fn period(&self, time: f64) -> usize {
        let time = time + rounding(time);
        self.times.partition_point(|&from| from <= time) - 1
    }

    /// The first time from this one on at which some loads fit for so long. `slots` has each capacity's place.
    pub fn earliest(&mut self, mut start: f64, length: f64, loads: &[(u32, f64)], slots: &[u32]) -> f64 {
        let first = self.period(start);
        let mut at = first;
        while let Some(&next) = self.times.get(at + 1) {
            let free = &self.free[at * self.width..];
            if loads.iter().any(|&(capacity, load)| load > free[slots[capacity as usize] as usize]) {
                start = next;
            } else if next >= start + length - rounding(next) {
                break;
            }
            at += 1;
        }
        self.work += 3 + (at - first) as u64 * 2 / 3;
        start
    }

    /// The period that begins at a time. It is made if there is none.
    fn cut(&mut self, time: f64) -> usize {
        let at = self.period(time);
        if self.times[at] >= time - rounding(time) {
            return at;
        }
        self.times.insert(at + 1, time);
        let end = self.free.len();
        self.free.resize(end + self.width, 0.0);
        self.free.copy_within(at * self.width..end, (at + 1) * self.width);
        at + 1
    }

    pub fn occupy(&mut self, start: f64, end: f64, loads: &[(u32, f64)], slots: &[u32]) {
        let (first, last) = (self.cut(start), self.cut(end));
        for free in self.free[first * self.width..last * self.width].chunks_exact_mut(self.width) {
            loads.iter().for_each(|&(capacity, load)| free[slots[capacity as usize] as usize] -= load);
        }
        self.work += 5 + (last - first) as u64 / 2;
    }
}

/// The times at which operators have started, and ended.
#[derive(Clone, Default)]
pub struct Happenings([Vec<f64>; 2]);

impl Happenings {
    pub fn note(&mut self, start: f64, end: f64) {
        for (times, time) in self.0.iter_mut().zip([start, end]) {
            times.insert(times.partition_point(|&other| other < time), time);
        }
    }

    /// A start that is later by the least that keeps one of its happenings a gap from a noted one. Two ends may coincide.
    pub fn apart(&self, start: f64, length: f64, gap: f64) -> f64 {
        let near = gap * (1.0 - 1e-6);
        let push = |times: &[f64], time: f64| {
            let last = times[..times.partition_point(|&other| other < time + near)].last();
            last.filter(|&&other| other > time - near).map_or(0.0, |other| other + gap - time)
        };
        let [starts, ends] = &self.0;
        start + push(starts, start).max(push(ends, start)).max(push(starts, start + length))
    }
}

#[cfg(test)]
mod tests {
    use super::Profile;

    #[test]
    fn a_user_fills_the_first_gap_that_is_long_and_wide_enough() {
        let mut profile = Profile::default();
        profile.reset(&[3.0]);
        for (start, end, load) in [(0.0, 0.1, 3.0), (0.1, 0.3, 1.0), (0.3, 0.9, 2.0)] {
            profile.occupy(start, end, &[(0, load)], &[0]);
        }
        let mut earliest = |length, load| profile.earliest(0.0, length, &[(0, load)], &[0]);
        assert_eq!([earliest(0.2, 2.0), earliest(0.21, 2.0), earliest(5.0, 1.0)], [0.1, 0.9, 0.1]);
    }
}
