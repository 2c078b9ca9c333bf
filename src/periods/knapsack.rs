//! Cuts for one row over binaries.

/// A row is divided by at most this many of its coefficients.
const MOST_DIVISORS: usize = 6;

/// Rows that every binary point meets whose sum with some weights is at least `least`, each as its least sum and its weights.
pub fn cuts(weights: &[f64], least: f64) -> Vec<(f64, Vec<f64>)> {
    let mut sizes: Vec<f64> = weights.iter().map(|weight| weight.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    let mut cuts = Vec::new();
    // No more users of a capacity run at once than its smallest ones that fit.
    if weights.iter().all(|&weight| weight < 0.0) {
        let loads = sizes.iter().scan(0.0, |load, size| {
            *load += size;
            Some(*load)
        });
        cuts.push((-(loads.take_while(|&load| load <= -least).count() as f64), vec![-1.0; weights.len()]));
    }
    sizes.dedup();
    // Mixed-integer rounding (Nemhauser and Wolsey, 1990).
    for divisor in sizes.iter().rev().step_by(sizes.len().div_ceil(MOST_DIVISORS).max(1)) {
        let rest = (least / divisor).rem_euclid(1.0);
        let round = |weight: &f64| (weight / divisor).floor() + ((weight / divisor).rem_euclid(1.0) / rest).min(1.0);
        let cut = ((least / divisor).ceil(), weights.iter().map(round).collect());
        cuts.extend((rest > 1e-3 && !cuts.contains(&cut)).then_some(cut));
    }
    cuts
}

#[cfg(test)]
mod tests {
    use super::cuts;
    use crate::random::stream;
    use rand::RngExt;

    #[test]
    fn no_cut_loses_a_binary_point() {
        let mut random = stream(1, 0);
        for _ in 0..300 {
            let lowest = if random.random_bool(0.5) { -9 } else { 1 };
            let sign = if random.random_bool(0.5) { -0.5 } else { 0.5 };
            let weights: Vec<f64> = (0..6).map(|_| sign * f64::from(random.random_range(lowest..10) * 2 + 1)).collect();
            let least = f64::from(random.random_range(-30..30)) - 1e-5;
            let sum =
                |weights: &[f64], point: u32| (0..6).map(|at| weights[at] * f64::from(point >> at & 1)).sum::<f64>();
            for (own, factors) in cuts(&weights, least) {
                assert!((0..64).all(|point| sum(&weights, point) < least || sum(&factors, point) >= own - 1e-9));
            }
        }
    }

    #[test]
    fn units_of_one_size_are_counted_whole() {
        assert_eq!(cuts(&[40.0; 3], 50.0), [(2.0, vec![1.0; 3])]);
        assert_eq!(cuts(&[-40.0; 3], -100.0), [(-2.0, vec![-1.0; 3])]);
    }
}
