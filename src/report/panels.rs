//! The panels of a figure: which curves over time it has, which of them share a panel, and their bands and limits.

use super::Simulation;
use super::chart::Chart;
use super::region::{Block, Query, Shade, extent, padded};
use super::roles::Roles;
use super::select::{natural, parts};
use super::svg::{CURVE, FAILURE, FORBIDDEN, Font, GOAL, INKS, Point, SPREAD, Svg, TUBE, cut, escaped};
use crate::task::{Condition, Expr, Interval, Update, VariableId};
use crate::validate::number;
use std::ops::Range;

/// A figure has at most this many panels, unless their fluents are named.
const MOST_PANELS: usize = 10;

struct Curve {
    name: String,
    points: Vec<Point>,
}

pub struct Panel {
    title: String,
    curves: Vec<Curve>,
    /// The fluents among the curves.
    variables: Vec<usize>,
    limits: Vec<f64>,
}

impl Simulation {
    fn panel_of(&self, variables: Vec<usize>, roles: &Roles) -> Panel {
        let curve = |&at: &usize| Curve { name: self.name(at).to_owned(), points: self.points(at) };
        let function = parts(self.name(variables[0])).0;
        let signature = self.model.signatures.get(function).map_or(function, String::as_str);
        let mut limits: Vec<f64> =
            variables.iter().filter_map(|&at| roles.limits.get(self.name(at)).copied()).collect();
        limits.sort_by(f64::total_cmp);
        limits.dedup();
        let title = if variables.len() > 1 { signature } else { self.name(variables[0]) }.to_owned();
        Panel { title, curves: variables.iter().map(curve).collect(), variables, limits }
    }

    /// The fluents that the metric reads, and then those that the changes to them read.
    fn read_by_cost(&self) -> (Vec<usize>, Vec<usize>) {
        let variables = |expr: &Expr| expr.tree.variables().into_iter().map(VariableId::index).collect::<Vec<_>>();
        let cases = self.task.metric.iter().flat_map(|metric| &metric.cases);
        let direct: Vec<usize> = cases.flat_map(|case| variables(&case.1)).filter(|&at| self.changes(at)).collect();
        let updates = self.task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
        let rates = self.task.processes.iter().flat_map(|process| &process.rates).map(|rate| (rate.0, &rate.1));
        let changes = updates.map(|update| (update.0, &update.2)).chain(rates);
        let indirect = changes
            .filter(|change| direct.contains(&change.0.index()))
            .flat_map(|change| variables(change.1))
            .collect();
        (direct, indirect)
    }

    /// The metric as it would be if the plan ended at each time, unless that is the time or one fluent.
    fn cost_panel(&self, direct: &[usize]) -> Option<Panel> {
        let points: Vec<Point> =
            self.trace.samples.iter().map(|state| (state.time, self.task.cost(state, state.time))).collect();
        let is_shown = |&at: &usize| !self.task.variables[at].internal && self.points(at) == points;
        (!direct.is_empty() && !direct.iter().any(is_shown) && !self.model.takes_no_time()).then(|| {
            let curves = vec![Curve { name: "the cost".to_owned(), points }];
            Panel { title: "the cost".to_owned(), curves, variables: Vec::new(), limits: Vec::new() }
        })
    }

    /// Whether each use of an action's control leaves its value in a fluent, which then shows it.
    fn is_kept_in_a_fluent(&self, action: &str, control: usize) -> bool {
        let steps = self.plan.steps.iter().filter(|step| step.action == action);
        steps.take(20).all(|step| {
            let (name, value) = (step.name(), step.arguments.get(control).and_then(|text| text.parse::<f64>().ok()));
            let own = self.task.actions.iter().filter(|one| one.transition.name == name);
            let mut updates = own.flat_map(|one| &one.transition.effects).flat_map(|effect| &effect.updates);
            updates.any(|(id, verb, by)| {
                *verb == Update::Assign && by.constant() == value && !self.task.variables[id.index()].internal
            })
        })
    }

    /// A stepped curve for each control that no fluent shows. That of a durative action has gaps between its uses.
    fn control_panels(&self) -> Vec<Panel> {
        let instant = self.model.actions.iter().map(|one| (&one.name, one.parameters.len(), &one.controls));
        let durative = self.model.durative_actions.iter().map(|one| (&one.name, one.parameters.len(), &one.controls));
        let (end, mut panels) = (self.trace.samples.last().map_or(0.0, |last| last.time), Vec::new());
        for (action, objects, controls) in instant.chain(durative) {
            for (at, control) in (objects..).zip(controls).filter(|one| !self.is_kept_in_a_fluent(action, one.0)) {
                let (title, mut curves) = (format!("{control} of {action}"), Vec::<Curve>::new());
                for step in self.plan.steps.iter().filter(|step| step.action == *action) {
                    let Some(value) = step.arguments.get(at).and_then(|text| text.parse::<f64>().ok()) else {
                        continue;
                    };
                    let name =
                        format!("({})", [std::slice::from_ref(action), &step.arguments[..objects]].concat().join(" "));
                    let place = curves.iter().position(|curve| curve.name == name).unwrap_or(curves.len());
                    curves.extend((place == curves.len()).then(|| Curve { name, points: Vec::new() }));
                    let (points, until) =
                        (&mut curves[place].points, step.duration.map_or(end, |duration| step.time + duration));
                    match points.last_mut() {
                        Some(last) if last.0 >= step.time => last.0 = step.time,
                        _ => points.push((f64::NAN, f64::NAN)),
                    }
                    points.extend([(step.time, value), (until, value)]);
                }
                panels.extend((!curves.is_empty()).then(|| Panel {
                    title,
                    curves,
                    variables: Vec::new(),
                    limits: Vec::new(),
                }));
            }
        }
        panels
    }

    /// Named fluents have a panel each. Otherwise those of one function share one: first the goal's, then the cost, what it
    /// reads, capacities and controls, and clocks last.
    pub(super) fn panels(&self, named: &[usize], changing: &[usize], roles: &Roles) -> Vec<Panel> {
        if !named.is_empty() {
            return named.iter().map(|&at| self.panel_of(vec![at], roles)).collect();
        }
        let ((direct, indirect), aims) = (self.read_by_cost(), self.read_by(&self.task.goal));
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for &at in changing {
            // The limits of two capacities would not be told apart.
            let is_like = |&other: &usize| {
                parts(self.name(other)).0 == parts(self.name(at)).0
                    && roles.limits.get(self.name(other)) == roles.limits.get(self.name(at))
            };
            match groups.iter_mut().find(|group| is_like(&group[0])) {
                Some(group) => group.push(at),
                None => groups.push(vec![at]),
            }
        }
        const COST: usize = 1;
        const CONTROL: usize = 4;
        let rank = |at: &usize| {
            let kinds = [
                aims.contains(at),
                direct.contains(at),
                indirect.contains(at),
                roles.limits.contains_key(self.name(*at)),
            ];
            if self.is_clock(*at) { usize::MAX } else { kinds.iter().position(|&is| is).unwrap_or(CONTROL + 1) }
        };
        let mut ranked: Vec<_> = groups.into_iter().map(|group| (group.iter().map(rank).min(), group)).collect();
        ranked.sort_by_key(|one| one.0);
        let fluents = ranked.into_iter().take(MOST_PANELS).map(|(rank, mut group)| {
            group.sort_by_key(|&at| natural(self.name(at)));
            (rank, self.panel_of(group, roles))
        });
        let controls = self.control_panels().into_iter().map(|panel| (Some(CONTROL), panel));
        let mut panels: Vec<_> = self
            .cost_panel(&direct)
            .map(|panel| (Some(COST), panel))
            .into_iter()
            .chain(fluents)
            .chain(controls)
            .collect();
        panels.sort_by_key(|one| one.0);
        panels.into_iter().take(MOST_PANELS).map(|one| one.1).collect()
    }
}

impl Panel {
    fn spread<'s>(&'s self, simulation: &'s Simulation) -> impl Iterator<Item = &'s Vec<Point>> {
        simulation.spread.iter().filter(|own| self.variables.contains(&own.0)).map(|own| &own.1)
    }

    /// The outline of each fluent's tube.
    fn tubes(&self, simulation: &Simulation) -> Vec<Vec<Point>> {
        let outline = |tube: &Vec<(f64, Interval)>| {
            let sections = || tube.iter().filter(|section| !section.1.gaps);
            sections()
                .map(|(time, range)| (*time, range.low))
                .chain(sections().rev().map(|(time, range)| (*time, range.high)))
                .collect()
        };
        self.variables.iter().filter_map(|at| simulation.tube.get(at)).map(outline).collect()
    }

    pub fn range(&self, simulation: &Simulation, end: f64) -> Range<f64> {
        let tubes = self.tubes(simulation);
        let points =
            self.curves.iter().map(|curve| &curve.points).chain(self.spread(simulation)).chain(&tubes).flatten();
        let own =
            padded(points.filter(|point| point.0 <= end).map(|point| point.1).chain(self.limits.iter().copied()), 0.08);
        if self.variables.is_empty() {
            return own;
        }
        let bands = extent(&simulation.task, &simulation.trace.samples, &self.variables);
        own.start.min(bands.start)..own.end.max(bands.end)
    }

    /// At each time, the values that none of the fluents could have, with all else as it is then, or that the goal allows all.
    fn band(&self, simulation: &Simulation, chart: &Chart, shade: Shade) -> Vec<Block> {
        let Simulation { task, trace, .. } = simulation;
        let mut shared = chart.raster([2.0, 1.0]);
        for (at, &variable) in self.variables.iter().enumerate() {
            let mut raster = chart.raster([2.0, 1.0]);
            let query = |state, condition| Query { task, state, condition, variables: [None, Some(variable)], shade };
            let limits: Vec<&Condition> =
                if shade == Shade::Forbidden { simulation.limits_on(&[variable]) } else { Vec::new() };
            for column in raster.whole()[0].clone().filter(|_| !limits.is_empty()) {
                let time = raster.axes[0].at(column as f64 + 0.5);
                let state = trace.samples[..trace.samples.partition_point(|sample| sample.time <= time)].last();
                for (state, &condition) in limits.iter().filter_map(|condition| Some((state?, condition))) {
                    raster.paint(query(state, condition), [column..column + 1, raster.whole()[1].clone()]);
                }
            }
            let is_aimed_at = shade == Shade::Aim && simulation.read_by(&task.goal).contains(&variable);
            if let Some(last) = trace.samples.last().filter(|_| is_aimed_at) {
                raster.paint(query(last, &task.goal), raster.whole());
            }
            if at == 0 {
                shared = raster;
            } else if !shared.intersect(&raster) {
                break;
            }
        }
        shared.take()
    }

    /// The title, and the names of a few curves in their colours.
    fn heading(&self, svg: &mut Svg, chart: &Chart) {
        let (font, y) = (Font::of(14.0), chart.rows.start - 10.0);
        let title = match self.curves.len() {
            count if count > INKS.len() => format!("{}, {count} curves", cut(&self.title, 60)),
            _ => cut(&self.title, 70),
        };
        svg.text((chart.columns.start, y), font, &title);
        let mut x = chart.columns.start + font.width(&title) + 12.0;
        for (curve, ink) in self.curves.iter().zip(INKS).filter(|_| (2..=INKS.len()).contains(&self.curves.len())) {
            let name = cut(parts(&curve.name).1.trim_start(), 14);
            svg.text((x, y), Font::of(13.0).coloured(ink), &name);
            x += font.width(&name) + 8.0;
        }
    }

    pub fn draw(&self, simulation: &Simulation, svg: &mut Svg, chart: &Chart) {
        self.heading(svg, chart);
        chart.y_axis(svg, 4.0);
        chart.inside(svg, |svg| {
            let raster = chart.raster([2.0, 1.0]);
            chart.shade(svg, &raster, &self.band(simulation, chart, Shade::Aim), GOAL, 0.6);
            chart.shade(svg, &raster, &self.band(simulation, chart, Shade::Forbidden), FORBIDDEN, 0.9);
            simulation.marks(svg, chart, false);
            self.tubes(simulation)
                .into_iter()
                .for_each(|outline| svg.area(outline.into_iter().map(|point| chart.at(point)), TUBE));
            self.spread(simulation).for_each(|points| chart.curve(svg, points, SPREAD, 1.0, ""));
            for (Curve { name, points }, &ink) in self.curves.iter().zip(INKS.iter().cycle()) {
                let data = format!(r#"data-name="{}""#, escaped(name));
                match self.curves.len() {
                    count if count > INKS.len() => {
                        chart.curve(svg, points, CURVE, 1.0, &format!(r#"{data} opacity="0.55""#))
                    }
                    _ => chart.curve(svg, points, ink, if points.len() > 1500 { 1.2 } else { 1.8 }, &data),
                }
            }
        });
        for &limit in &self.limits {
            let y = chart.y(limit);
            svg.line([(chart.columns.start, y), (chart.columns.end, y)], FAILURE, 1.0, r#"stroke-dasharray="6 4""#);
            let place = (chart.columns.end, chart.rows.start - 10.0);
            svg.text(place, Font::of(13.0).coloured(FAILURE).right_aligned(), &format!("limit {}", number(limit)));
        }
    }
}
