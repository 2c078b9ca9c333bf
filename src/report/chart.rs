//! A rectangle of a figure with its two scales, and what every chart has: axes, curves, regions and happenings.

use super::Simulation;
use super::region::{Axis, Block, Raster};
use super::svg::{Colour, FAILURE, FAINT, Font, INK, Point, Svg, pixel};
use crate::validate::{MarkKind, number};
use std::ops::Range;

/// More happenings than this are ticks along the top of the timeline, since lines would hide the curves.
pub const MOST_LINES: usize = 24;
pub const TICK_FONT: f64 = 12.0;

pub fn colour(kind: MarkKind) -> Colour {
    match kind {
        MarkKind::Action => Colour(222, 132, 0),
        MarkKind::Event => Colour(150, 70, 170),
        MarkKind::Crossing => Colour(0, 150, 140),
    }
}

/// At most about `most` round values in a range.
pub fn ticks(range: &Range<f64>, most: f64) -> impl Iterator<Item = f64> + use<> {
    let least = (range.end - range.start) / most;
    let decade = 10_f64.powf(least.log10().floor());
    let step =
        [1.0, 2.0, 5.0].map(|factor| factor * decade).into_iter().find(|&step| step >= least).unwrap_or(10.0 * decade);
    let (first, end) = ((range.start / step).ceil(), range.end);
    (0..=most as u32).map(move |at| (first + f64::from(at)) * step).take_while(move |&value| value <= end)
}

/// The places of the points that a curve needs: those that are not on a straight line with their neighbours.
pub fn corners(points: &[Point]) -> Vec<usize> {
    let mut kept: Vec<usize> = Vec::new();
    for (at, &(x, y)) in points.iter().enumerate() {
        let is_straight = |(&last, &(next_x, next_y)): (&usize, &Point)| {
            let (last_x, last_y) = points[last];
            let expected = last_y + (next_y - last_y) * (x - last_x) / (next_x - last_x);
            let is_level = [last_y, next_y].iter().all(|other| other.to_bits() == y.to_bits());
            is_level || (last_x < x && x < next_x && (y - expected).abs() <= 1e-10 * y.abs())
        };
        kept.extend((!kept.last().zip(points.get(at + 1)).is_some_and(is_straight)).then_some(at));
    }
    kept
}

#[derive(Clone)]
pub struct Chart {
    /// In pixels, from the top left of the figure.
    pub columns: Range<f64>,
    pub rows: Range<f64>,
    pub xs: Range<f64>,
    pub ys: Range<f64>,
}

impl Chart {
    pub fn x(&self, x: f64) -> f64 {
        self.columns.start + self.width() * ((x - self.xs.start) / (self.xs.end - self.xs.start))
    }

    pub fn y(&self, y: f64) -> f64 {
        self.rows.end - self.height() * ((y - self.ys.start) / (self.ys.end - self.ys.start))
    }

    pub fn at(&self, (x, y): Point) -> Point {
        (self.x(x), self.y(y))
    }

    pub fn width(&self) -> f64 {
        self.columns.end - self.columns.start
    }

    pub fn height(&self) -> f64 {
        self.rows.end - self.rows.start
    }

    /// The left axis, with its labels and their lines across the chart.
    pub fn y_axis(&self, svg: &mut Svg, most: f64) {
        for value in ticks(&self.ys, most) {
            let y = self.y(value);
            svg.line([(self.columns.start, y), (self.columns.end, y)], FAINT, 1.0, "");
            svg.text((self.columns.start - 6.0, y), Font::of(TICK_FONT).right_aligned(), &number(value));
        }
        svg.line([(self.columns.start, self.rows.start), (self.columns.start, self.rows.end)], INK, 1.0, "");
    }

    /// The labels below the chart, and their lines up it.
    pub fn x_ticks(&self, svg: &mut Svg) {
        for value in ticks(&self.xs, (self.width() / 70.0).floor()) {
            let x = self.x(value);
            svg.line([(x, self.rows.start), (x, self.rows.end)], FAINT, 1.0, "");
            svg.text((x, self.rows.end + 13.0), Font::of(TICK_FONT).centred(), &number(value));
        }
    }

    pub fn x_axis(&self, svg: &mut Svg, title: &str) {
        svg.line([(self.columns.start, self.rows.end), (self.columns.end, self.rows.end)], INK, 1.0, "");
        svg.text((self.columns.start + 0.5 * self.width(), self.rows.end + 31.0), Font::of(14.0).centred(), title);
    }

    /// Draws what is cut off at the chart's edges. A page stretches that to zoom in time.
    pub fn inside(&self, svg: &mut Svg, draw: impl FnOnce(&mut Svg)) {
        let [x, y, width, height] = [self.columns.start, self.rows.start, self.width(), self.height()].map(pixel);
        let place = format!(r#"x="{x}" y="{y}" width="{width}" height="{height}" viewBox="{x} {y} {width} {height}""#);
        svg.push(format_args!(r#"<svg class="timed" {place} preserveAspectRatio="none">"#));
        draw(svg);
        svg.push("</svg>");
    }

    /// A curve, with a gap wherever it is undefined.
    pub fn curve(&self, svg: &mut Svg, points: &[Point], ink: Colour, width: f64, more: &str) {
        for run in points.split(|(x, y)| !(x.abs() < 1e300 && y.abs() < 1e300)).filter(|run| !run.is_empty()) {
            svg.line(corners(run).into_iter().map(|at| self.at(run[at])), ink, width, more);
        }
    }

    /// A raster over the chart, with cells of this many pixels.
    pub fn raster(&self, [wide, high]: [f64; 2]) -> Raster {
        let axis = |range: &Range<f64>, cells: f64| Axis { range: range.clone(), cells: cells.max(1.0) as usize };
        Raster::new([axis(&self.xs, self.width() / wide), axis(&self.ys, self.height() / high)])
    }

    pub fn shade(&self, svg: &mut Svg, raster: &Raster, blocks: &[Block], fill: Colour, opacity: f64) {
        let style = format!(r#"opacity="{opacity}" shape-rendering="crispEdges""#);
        blocks
            .iter()
            .for_each(|block| svg.rectangle(raster.corners(block).map(|corner| self.at(corner)), fill, &style));
    }
}

impl Simulation {
    /// Each happening, and the failure. Many happenings are drawn only `with_ticks`.
    pub(super) fn marks(&self, svg: &mut Svg, chart: &Chart, with_ticks: bool) {
        let Range { start: top, end: bottom } = chart.rows;
        let mut marks: Vec<_> =
            self.trace.marks.iter().map(|mark| (mark.kind as u8, chart.x(mark.time), mark.kind)).collect();
        marks.sort_by_key(|mark| (mark.0, mark.1 as i64));
        marks.dedup_by_key(|mark| (mark.0, mark.1 as i64));
        for &(row, x, kind) in &marks {
            if marks.len() <= MOST_LINES {
                svg.line([(x, top), (x, bottom)], colour(kind), 1.0, r#"opacity="0.6""#);
            } else if with_ticks {
                let y = top + 3.0 * f64::from(row);
                svg.line([(x, y), (x, y + 3.0)], colour(kind), 1.0, "");
            }
        }
        for x in self.validation.failure.iter().map(|failure| chart.x(failure.time)) {
            svg.line([(x, top), (x, bottom)], FAILURE, 3.0, "");
        }
    }
}
