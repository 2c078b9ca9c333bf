//! Which of its shares each device takes next within a period, and for how long.

use super::{Layout, Share, TRACE};
use crate::periods::form::{self, Row};
use crate::periods::survey::Kind;
use crate::periods::table::range_of;
use crate::task::VariableId;

/// A period is cut at most this often for the limits of stocks, and for nothing shorter than that share of it.
const MOST_CUTS: usize = 24;
const LEAST_CUT: f64 = 2e-3;
impl Layout<'_> {
    /// The rate of each stock while each device is in one of its shares.
    fn all_rates(&self, at: usize, shares: &[Vec<Share>], picks: &[usize], levels: &[f64]) -> Vec<f64> {
        let (plant, mut rates) = (self.plant, vec![0.0; levels.len()]);
        let picked = || {
            shares
                .iter()
                .zip(picks)
                .enumerate()
                .filter_map(|(device, (shares, &pick))| Some((device, shares.get(pick)?)))
        };
        picked()
            .flat_map(|(device, share)| self.rates(at, device, share))
            .for_each(|(stock, rate)| rates[stock] += rate);
        let of = |id: VariableId| match plant.survey.kind(id) {
            Kind::Stock => levels[plant.owners[id.index()]],
            kind => {
                picked().map(|(device, share)| self.contribution(device, share, id)).sum::<f64>()
                    + if kind == Kind::Total { plant.initial(id) } else { 0.0 }
            }
        };
        plant.table.periods[at].common.rates.iter().for_each(|(stock, rate)| rates[*stock] += rate.value(&of));
        rates
    }

    /// How long some rates keep the stocks within their limits.
    fn endurance(&self, at: usize, levels: &[f64], rates: &[f64]) -> f64 {
        let limits = self.plant.table.periods[at]
            .common
            .rows
            .iter()
            .filter_map(range_of)
            .filter(|one| self.plant.survey.kind(one.0) == Kind::Stock);
        let time = |(id, range): (VariableId, crate::task::Interval)| {
            let (level, rate) = (levels[self.plant.owners[id.index()]], rates[self.plant.owners[id.index()]]);
            if rate.abs() < 1e-12 {
                f64::INFINITY
            } else {
                (((if rate > 0.0 { range.high } else { range.low }) - level) / rate).max(0.0)
            }
        };
        limits.map(time).fold(f64::INFINITY, f64::min)
    }

    /// The share that each device takes next, by its place among those that it has left.
    fn pick(&self, at: usize, shares: &[Vec<Share>], levels: Option<&[f64]>) -> Vec<usize> {
        let (plant, period) = (self.plant, &self.plant.table.periods[at]);
        let is_shared = |row: &&Row| {
            row.term.terms.iter().all(|term| matches!(plant.survey.kind(term.0), Kind::Total | Kind::Setting))
        };
        let capacities: Vec<&Row> = period.common.rows.iter().filter(is_shared).collect();
        let loads = |device: usize, share: &Share| -> Vec<f64> {
            capacities
                .iter()
                .map(|row| -row.term.terms.iter().map(|&(id, a)| a * self.contribution(device, share, id)).sum::<f64>())
                .collect()
        };
        let weight = |device: usize, pick: usize| loads(device, &shares[device][pick]).iter().sum::<f64>();
        let is_open = |&device: &usize| plant.devices[device].is_free && shares[device].len() > 1;
        let open: Vec<usize> = (0..shares.len()).filter(is_open).collect();
        let (mut picks, mut wishes) = (vec![0; shares.len()], Vec::new());
        for &device in &open {
            let goes_on = |pick: usize| {
                self.shares
                    .get(at + 1)
                    .is_some_and(|next| next[device].iter().any(|share| share.mode == shares[device][pick].mode))
            };
            let places = || 0..shares[device].len();
            let liked = places()
                .min_by_key(|&pick| (shares[device][pick].mode != self.modes[device].0, goes_on(pick)))
                .unwrap_or(0);
            let by_weight = |a: &usize, b: &usize| weight(device, *a).total_cmp(&weight(device, *b));
            let (lightest, heaviest) =
                (places().min_by(by_weight).unwrap_or(0), places().max_by(by_weight).unwrap_or(0));
            picks[device] = if weight(device, liked) <= weight(device, lightest) { liked } else { lightest };
            wishes.extend((weight(device, heaviest) > weight(device, lightest)).then_some((device, liked, heaviest)));
        }
        let mut rooms: Vec<f64> = capacities
            .iter()
            .map(|row| {
                form::value(&row.term, |id| if plant.survey.kind(id) == Kind::Total { plant.initial(id) } else { 0.0 })
                    + 1e-7
            })
            .collect();
        for (device, share) in
            picks.iter().enumerate().filter_map(|(device, &pick)| Some((device, shares[device].get(pick)?)))
        {
            rooms.iter_mut().zip(loads(device, share)).for_each(|(room, load)| *room -= load);
        }
        let extra = |device: usize, pick: usize, base: usize| -> Vec<f64> {
            loads(device, &shares[device][pick])
                .iter()
                .zip(loads(device, &shares[device][base]))
                .map(|(new, old)| new - old)
                .collect()
        };
        let is_contended = (0..rooms.len())
            .any(|row| wishes.iter().map(|wish| extra(wish.0, wish.2, picks[wish.0])[row]).sum::<f64>() > rooms[row]);
        let key = |&(device, _, heaviest): &(usize, usize, usize)| {
            (shares[device][heaviest].mode != self.modes[device].0, -shares[device][heaviest].time)
        };
        wishes.sort_by(|a, b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
        for &(device, liked, heaviest) in &wishes {
            let pick = if is_contended { heaviest } else { liked };
            let more = extra(device, pick, picks[device]);
            if more.iter().zip(&rooms).all(|(more, room)| more <= room) {
                rooms.iter_mut().zip(more).for_each(|(room, more)| *room -= more);
                picks[device] = pick;
            }
        }
        for (levels, &device) in levels.into_iter().flat_map(|levels| {
            open.iter()
                .filter(|device| !is_contended || wishes.iter().all(|wish| wish.0 != **device))
                .map(move |device| (levels, device))
        }) {
            let lasts = |pick: usize| {
                let mut others = picks.clone();
                others[device] = pick;
                self.endurance(at, levels, &self.all_rates(at, shares, &others, levels))
            };
            if lasts(picks[device])
                < shares[device][picks[device]].time.min(LEAST_CUT * period.length().min(period.from.max(1.0)))
            {
                let done = |pick: usize| (lasts(pick) / shares[device][pick].time).min(1.0);
                picks[device] = (0..shares[device].len()).max_by(|&a, &b| done(a).total_cmp(&done(b))).unwrap_or(0);
            }
        }
        picks
    }

    pub(super) fn lay_period(&mut self, at: usize, length: f64, mut levels: Vec<f64>) -> Option<()> {
        let (plant, mut shares) = (self.plant, self.shares[at].clone());
        for (device, own) in shares.iter_mut().enumerate().filter(|(device, own)| {
            own.len() > 1 && plant.devices[*device].is_free && plant.devices[*device].has_parameters()
        }) {
            self.blended(at, device, own, length).into_iter().for_each(|whole| *own = vec![whole]);
        }
        let (from, mut time, mut cuts) =
            (plant.table.periods[at].from, 0.0, if plant.table.is_curved { MOST_CUTS } else { 0 });
        while time < length * (1.0 - TRACE) && shares.iter().any(|own| !own.is_empty()) {
            let has_choice = cuts < MOST_CUTS
                && shares.iter().zip(&plant.devices).any(|(own, device)| device.is_free && own.len() > 1);
            let picks = self.pick(at, &shares, has_choice.then_some(&levels));
            let picked =
                || picks.iter().enumerate().filter_map(|(device, &pick)| Some((device, shares[device].get(pick)?)));
            let mut entering = picked().filter(|one| plant.devices[one.0].is_free);
            entering.try_for_each(|(device, share)| self.enter(at, device, share, from + time))?;
            let mut step = picked().map(|one| one.1.time).fold(length - time, f64::min);
            if has_choice {
                let rates = self.all_rates(at, &shares, &picks, &levels);
                let endurance = self.endurance(at, &levels, &rates).max(LEAST_CUT * length);
                cuts += usize::from(endurance < step * (1.0 - 1e-6));
                step = if endurance < step * (1.0 - 1e-6) { endurance } else { step };
                levels.iter_mut().zip(rates).for_each(|(level, rate)| *level += rate * step);
            }
            for (own, pick) in shares.iter_mut().zip(picks).filter(|one| !one.0.is_empty()) {
                own[pick].time -= step;
                own.retain(|share| share.time > TRACE * length);
            }
            time += step;
        }
        Some(())
    }
}
