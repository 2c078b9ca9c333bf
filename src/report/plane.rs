//! The plane of a figure: each vehicle's path and goal, and where it may not be.
//!
//! What is forbidden at all times is shaded. What depends on anything that changes, another vehicle included, is drawn for
//! one time only.

use super::Simulation;
use super::canvas::*;
use super::region::{Block, Query, Raster, Shade, extent};
use super::select::{Place, Selection, parts};
use crate::task::{Condition, State};
use crate::validate::number;
use plotters::prelude::*;
use serde_json::{Value, json};
use std::ops::Range;

const COLOURS: [RGBColor; 6] = [
    CURVE,
    RGBColor(176, 64, 140),
    RGBColor(20, 128, 70),
    RGBColor(140, 96, 20),
    RGBColor(96, 72, 200),
    RGBColor(0, 130, 150),
];
pub const OBSTACLE: RGBColor = RGBColor(226, 110, 80);
/// A page has moving obstacles for at most this many samples, and from about this many looks at blocks.
const MOST_FRAMES: usize = 1500;
const MOST_LOOKS: usize = 10_000_000;

/// What a plane adds to its figure.
pub struct Overlay {
    /// SVG of the moving obstacles and the vehicles at one time. It holds no text of the user's.
    pub svg: String,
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
    fn ground(&mut self, chart: &mut Chart) -> Drawn<()> {
        let (simulation, mut raster) = (self.simulation, raster(chart, [1, 1]));
        let last = &simulation.trace.samples[simulation.trace.samples.len() - 1];
        let mut layers: Vec<Vec<Block>> = Vec::new();
        for &place in self.vehicles {
            if simulation.read_by(&simulation.task.goal).iter().any(|at| place.contains(at)) {
                self.paint(&mut raster, place, &simulation.task.goal, last, Shade::Aim);
                shade(chart, &mut raster, GOAL.filled())?;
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
        let style = FORBIDDEN.mix(if layers.len() > 1 { 0.5 } else { 1.0 }).filled();
        chart.draw_series(layers.iter().flatten().map(|block| Rectangle::new(raster.corners(block), style)))?;
        Ok(())
    }

    /// The moving obstacles in a state, as the data of an SVG path.
    fn outline(&self, chart: &Chart, raster: &mut Raster, state: &State) -> String {
        self.moving
            .iter()
            .for_each(|&(place, condition)| self.paint(raster, place, condition, state, Shade::Forbidden));
        let blocks = raster.take();
        let rectangle = |block: &Block| {
            let [(left, top), (right, bottom)] = raster.corners(block).map(|corner| chart.backend_coord(&corner));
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
    fn path(&self, chart: &mut Chart, [x, y]: Place, ink: RGBColor) -> Drawn<Vec<Option<(i32, i32)>>> {
        let (simulation, (xs, ys)) = (self.simulation, (chart.x_range(), chart.y_range()));
        let (samples, marks) = (&simulation.trace.samples, &simulation.trace.marks);
        simulation.curve(chart, ink, |state| (state.values[x], state.values[y]))?;
        let place = |sample: usize| {
            let state = &samples[sample.min(samples.len() - 1)];
            Some((state.values[x], state.values[y])).filter(|(x, y)| xs.contains(x) && ys.contains(y))
        };
        chart.draw_series(place(0).map(|start| Circle::new(start, 7, ink.stroke_width(2))))?;
        let (function, owner) = parts(simulation.name(x));
        if self.vehicles.len() > 1 {
            let name = label(if owner.is_empty() { function } else { owner.trim_start() }, 20);
            chart.draw_series(
                place(0).map(|at| EmptyElement::at(at) + Text::new(name, (8, -20), font(14).color(&ink))),
            )?;
        }
        let own = marks.iter().filter(|mark| self.vehicles.len() == 1 || mark.name.contains(owner));
        let dots: Vec<_> = own.filter_map(|mark| Some((place(mark.sample)?, colour(mark.kind)))).collect();
        if dots.chunk_by(|a, b| a.0 == b.0).count() <= MOST_LINES {
            chart.draw_series(dots.into_iter().map(|(point, colour)| Circle::new(point, 3, colour.filled())))?;
        }
        let end = place(usize::MAX).filter(|_| !simulation.validation.is_valid());
        chart.draw_series(end.map(|end| Cross::new(end, 7, FAILURE.stroke_width(3))))?;
        Ok((0..samples.len()).map(|sample| place(sample).map(|point| chart.backend_coord(&point))).collect())
    }
}

impl Simulation {
    /// With `is_animated`, moving obstacles are found for every time, and not for one.
    pub(super) fn plane(&self, area: &Area, selection: &Selection, is_animated: bool) -> Drawn<Overlay> {
        let (vehicles, samples, (width, height)) = (&selection.vehicles, &self.trace.samples, area.dim_in_pixel());
        let ranges =
            [0, 1].map(|axis| extent(&self.task, samples, &vehicles.iter().map(|one| one[axis]).collect::<Vec<_>>()));
        let pixels = [width - LABELS - MARGIN, height - AXIS - MARGIN].map(f64::from);
        let titles = vehicles[0].map(|at| if vehicles.len() > 1 { parts(self.name(at)).0 } else { self.name(at) });
        let mut chart = axes(area, if selection.is_map { evened(ranges, pixels) } else { ranges }, titles, 8)?;
        let mut plane = Plane { simulation: self, vehicles, moving: Vec::new() };
        plane.ground(&mut chart)?;
        let paths =
            vehicles.iter().zip(COLOURS.iter().cycle()).map(|(&place, &ink)| plane.path(&mut chart, place, ink));
        let paths = paths.collect::<Drawn<Vec<_>>>()?;

        let (mut raster, sample) = (raster(&chart, [2, 2]), plane.critical());
        let (outline, mut frames) = (plane.outline(&chart, &mut raster, &samples[sample]), Vec::new());
        let stride = samples.len().div_ceil((MOST_LOOKS / raster.looks.max(1)).clamp(20, MOST_FRAMES));
        if is_animated && !plane.moving.is_empty() {
            frames = samples.iter().step_by(stride).map(|state| plane.outline(&chart, &mut raster, state)).collect();
        }
        let hex = |RGBColor(red, green, blue): RGBColor| format!("#{red:02x}{green:02x}{blue:02x}");
        let mut svg = format!("<path id=\"obstacles\" d=\"{outline}\" fill=\"{}\" opacity=\"0.4\"/>", hex(OBSTACLE));
        for (path, &ink) in paths.iter().zip(COLOURS.iter().cycle()) {
            let (x, y) = path[sample].filter(|_| !plane.moving.is_empty()).unwrap_or((-99, -99));
            svg += &format!("<circle class=\"vehicle\" cx=\"{x}\" cy=\"{y}\" r=\"5\" fill=\"{}\"/>", hex(ink));
        }
        if !plane.moving.is_empty() {
            let ((x, y), time) = (
                chart.backend_coord(&(chart.x_range().end, chart.y_range().end)),
                number(crate::plan::rounded(samples[sample].time, 4)),
            );
            let style = "text-anchor=\"end\" font-family=\"sans-serif\" font-size=\"12\"";
            svg += &format!("<text id=\"moment\" x=\"{x}\" y=\"{}\" {style}>at time {time}</text>", y - 4);
        }
        let geometry = json!({ "paths": paths, "frames": frames, "stride": stride });
        Ok(Overlay { svg, has_obstacles: !plane.moving.is_empty(), geometry })
    }
}
