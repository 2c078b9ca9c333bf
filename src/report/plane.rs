//! The plane of a figure: each vehicle's path and goal, and where it may not be.
//!
//! What is forbidden at all times is shaded. What depends on anything that changes, another vehicle included, is drawn for
//! one time only.

use super::Simulation;
use super::chart::{Chart, MOST_LINES, colour};
use super::region::{Block, Query, Raster, Shade, extent};
use super::select::{Place, Selection, parts};
use super::svg::{Colour, FAILURE, FORBIDDEN, Font, GOAL, INKS, Point, Svg, cut, pixel};
use crate::task::{Condition, State};
use crate::validate::{Trace, number};
use serde_json::{Value, json};
use std::ops::Range;

pub const OBSTACLE: Colour = Colour(226, 110, 80);
/// A page has moving obstacles for at most this many samples, and from about this many looks at blocks.
const MOST_FRAMES: usize = 1500;
const MOST_LOOKS: usize = 10_000_000;

/// What its figure needs to know of a plane.
pub struct Overlay {
    pub has_obstacles: bool,
    /// For a page: each vehicle's pixel at each sample, and the outlines of the moving obstacles.
    pub geometry: Value,
}

struct Plane<'a> {
    simulation: &'a Simulation,
    vehicles: &'a [Place],
    /// The conjuncts of constraints that depend on more than one place, each with the first vehicle that it binds.
    moving: Vec<(Place, &'a Condition)>,
}

/// The ranges widened, so that a unit has as many pixels one way as the other.
fn evened(ranges: [Range<f64>; 2], pixels: [f64; 2]) -> [Range<f64>; 2] {
    let scale = |axis: usize| (ranges[axis].end - ranges[axis].start) / pixels[axis];
    [0, 1].map(|axis| {
        let more = 0.5 * (scale(0).max(scale(1)) - scale(axis)) * pixels[axis];
        ranges[axis].start - more..ranges[axis].end + more
    })
}

impl<'a> Plane<'a> {
    fn is_steady(&self, place: Place, condition: &Condition) -> bool {
        let (simulation, mut is_steady) = (self.simulation, true);
        condition.for_each_leaf(&mut |leaf| {
            is_steady &=
                !matches!(leaf, Condition::Fact(id, _) if simulation.varies(|state| state.facts.get(id.index())));
        });
        is_steady && simulation.read_by(condition).iter().all(|at| place.contains(at) || !simulation.changes(*at))
    }

    fn paint(&self, raster: &mut Raster, place: Place, condition: &Condition, state: &State, shade: Shade) {
        let query = Query { task: &self.simulation.task, state, condition, variables: place.map(Some), shade };
        raster.paint(query, raster.whole());
    }

    /// Shades the goals and the fixed obstacles, and finds those that move.
    fn ground(&mut self, svg: &mut Svg, chart: &Chart) {
        let (simulation, mut raster) = (self.simulation, chart.raster([1.0, 1.0]));
        let last = &simulation.trace.samples[simulation.trace.samples.len() - 1];
        let mut layers: Vec<Vec<Block>> = Vec::new();
        for &place in self.vehicles {
            if simulation.read_by(&simulation.task.goal).iter().any(|at| place.contains(at)) {
                self.paint(&mut raster, place, &simulation.task.goal, last, Shade::Aim);
                let blocks = raster.take();
                chart.shade(svg, &raster, &blocks, GOAL, 1.0);
            }
            let limits = simulation.limits_on(&place);
            for &condition in &limits {
                if self.is_steady(place, condition) {
                    self.paint(&mut raster, place, condition, last, Shade::Forbidden);
                } else if self.moving.iter().all(|known| !std::ptr::eq(known.1, condition)) {
                    self.moving.push((place, condition));
                }
            }
            let layer = raster.take();
            layers.extend((!layer.is_empty() && !layers.contains(&layer)).then_some(layer));
        }
        // Where only some vehicles may not go, the shade is lighter.
        chart.shade(svg, &raster, &layers.concat(), FORBIDDEN, if layers.len() > 1 { 0.5 } else { 1.0 });
    }

    /// The moving obstacles in a state, as the data of an SVG path.
    fn outline(&self, chart: &Chart, raster: &mut Raster, state: &State) -> String {
        self.moving
            .iter()
            .for_each(|&(place, condition)| self.paint(raster, place, condition, state, Shade::Forbidden));
        let blocks = raster.take();
        let rectangle = |block: &Block| {
            let [(left, top), (right, bottom)] =
                raster.corners(block).map(|corner| chart.at(corner)).map(|(x, y)| (x.round(), y.round()));
            format!("M{left} {top}H{right}V{bottom}H{left}z")
        };
        blocks.iter().map(rectangle).collect()
    }

    /// The sample of the failure, or else that at which a moving obstacle comes nearest.
    fn critical(&self) -> usize {
        let Simulation { task, trace, validation, .. } = self.simulation;
        let margin = |at: &usize| {
            let State { facts, values, .. } = &trace.samples[*at];
            self.moving.iter().map(|one| one.1.margin(task, facts, values)).fold(f64::INFINITY, f64::min)
        };
        let nearest = (0..trace.samples.len()).min_by(|a, b| margin(a).total_cmp(&margin(b)));
        nearest.filter(|_| validation.is_valid()).unwrap_or(trace.samples.len() - 1)
    }

    /// Draws a vehicle's path, and returns its pixel at each sample.
    fn path(&self, svg: &mut Svg, chart: &Chart, [x, y]: Place, ink: Colour) -> Vec<Option<Point>> {
        let (simulation, Trace { samples, marks, .. }) = (self.simulation, &self.simulation.trace);
        let points: Vec<Point> = samples.iter().map(|state| (state.values[x], state.values[y])).collect();
        for run in points.split(|(x, y)| !(x.abs() < 1e300 && y.abs() < 1e300)) {
            svg.line(run.iter().map(|&point| chart.at(point)), ink, 2.0, "");
        }
        let place = |sample: usize| {
            let inside = Some(points[sample.min(points.len() - 1)])
                .filter(|(x, y)| chart.xs.contains(x) && chart.ys.contains(y));
            inside.map(|point| chart.at(point)).map(|(x, y)| (pixel(x), pixel(y)))
        };
        let (function, owner) = parts(simulation.name(x));
        if let Some((x, y)) = place(0) {
            svg.circle((x, y), 7.0, &format!(r#"fill="none" stroke="{ink}" stroke-width="2""#));
            if self.vehicles.len() > 1 {
                let name = cut(if owner.is_empty() { function } else { owner.trim_start() }, 20);
                svg.text((x + 8.0, y - 14.0), Font::of(14.0).coloured(ink), &name);
            }
        }
        let own = marks.iter().filter(|mark| self.vehicles.len() == 1 || mark.name.contains(owner));
        let dots: Vec<_> = own.filter_map(|mark| Some((place(mark.sample)?, colour(mark.kind)))).collect();
        if dots.chunk_by(|a, b| a.0 == b.0).count() <= MOST_LINES {
            dots.into_iter().for_each(|(point, fill)| svg.circle(point, 3.0, &format!(r#"fill="{fill}""#)));
        }
        if let Some((x, y)) = place(usize::MAX).filter(|_| !simulation.validation.is_valid()) {
            [7.0, -7.0]
                .into_iter()
                .for_each(|arm| svg.line([(x - 7.0, y - arm), (x + 7.0, y + arm)], FAILURE, 3.0, ""));
        }
        (0..samples.len()).map(place).collect()
    }
}

impl Simulation {
    /// With `is_animated`, moving obstacles are found for every time, and not for one.
    pub(super) fn plane(
        &self,
        svg: &mut Svg,
        [columns, rows]: [Range<f64>; 2],
        selection: &Selection,
        is_animated: bool,
    ) -> Overlay {
        let (vehicles, samples) = (&selection.vehicles, &self.trace.samples);
        let ranges =
            [0, 1].map(|axis| extent(&self.task, samples, &vehicles.iter().map(|one| one[axis]).collect::<Vec<_>>()));
        let [xs, ys] =
            if selection.is_map { evened(ranges, [&columns, &rows].map(|side| side.end - side.start)) } else { ranges };
        let chart = Chart { columns, rows, xs, ys };
        let titles =
            vehicles[0].map(|at| cut(if vehicles.len() > 1 { parts(self.name(at)).0 } else { self.name(at) }, 50));
        chart.x_ticks(svg);
        chart.x_axis(svg, &titles[0]);
        chart.y_axis(svg, 8.0);
        svg.text((chart.columns.start, chart.rows.start - 10.0), Font::of(14.0), &titles[1]);
        let mut plane = Plane { simulation: self, vehicles, moving: Vec::new() };
        plane.ground(svg, &chart);
        let paths: Vec<_> = vehicles
            .iter()
            .zip(INKS.iter().cycle())
            .map(|(&place, &ink)| plane.path(svg, &chart, place, ink))
            .collect();

        let (mut raster, sample) = (chart.raster([2.0, 2.0]), plane.critical());
        let (outline, mut frames) = (plane.outline(&chart, &mut raster, &samples[sample]), Vec::new());
        let stride = samples.len().div_ceil((MOST_LOOKS / raster.looks.max(1)).clamp(20, MOST_FRAMES));
        if is_animated && !plane.moving.is_empty() {
            frames = samples.iter().step_by(stride).map(|state| plane.outline(&chart, &mut raster, state)).collect();
        }
        svg.push(format_args!(r#"<path id="obstacles" d="{outline}" fill="{OBSTACLE}" opacity="0.4"/>"#));
        for (path, ink) in paths.iter().zip(INKS.iter().cycle()) {
            let place = path[sample].filter(|_| !plane.moving.is_empty()).unwrap_or((-99.0, -99.0));
            svg.circle(place, 5.0, &format!(r#"class="vehicle" fill="{ink}""#));
        }
        if !plane.moving.is_empty() {
            let (x, y, time) =
                (chart.columns.end, chart.rows.start - 6.0, number(crate::plan::rounded(samples[sample].time, 4)));
            svg.push(format_args!(
                r#"<text id="moment" x="{x}" y="{y}" text-anchor="end" font-size="12">at time {time}</text>"#
            ));
        }
        let geometry = json!({ "paths": paths, "frames": frames, "stride": stride });
        Overlay { has_obstacles: !plane.moving.is_empty(), geometry }
    }
}
