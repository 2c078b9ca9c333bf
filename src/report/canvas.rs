//! What the parts of a figure share: colours, text, axes, and the drawing of curves, regions and happenings.

use super::Simulation;
use super::region::{Axis, Raster};
use crate::task::State;
use crate::validate::{MarkKind, number};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use std::ops::Range;

/// The room for labels below a chart and to its left, and the margin above and to the right.
pub const AXIS: u32 = 44;
pub const LABELS: u32 = 64;
pub const MARGIN: u32 = 18;
/// More happenings than this are ticks along the top, since lines would hide the curves.
pub const MOST_LINES: usize = 24;

pub const INK: RGBColor = RGBColor(40, 44, 52);
const FAINT: RGBColor = RGBColor(232, 234, 238);
pub const CURVE: RGBColor = RGBColor(0, 92, 175);
pub const SPREAD: RGBColor = RGBColor(130, 172, 214);
pub const GOAL: RGBColor = RGBColor(176, 224, 192);
pub const FORBIDDEN: RGBColor = RGBColor(246, 208, 196);
pub const FAILURE: RGBColor = RGBColor(200, 20, 30);

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub fn colour(kind: MarkKind) -> RGBColor {
    match kind {
        MarkKind::Action => RGBColor(222, 132, 0),
        MarkKind::Event => RGBColor(150, 70, 170),
        MarkKind::Crossing => RGBColor(0, 150, 140),
    }
}

pub fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}

/// A user's text, cut to a length, and without the characters that XML forbids.
pub fn label(text: &str, most: usize) -> String {
    let shown =
        text.chars().map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { '\u{fffd}' } else { c });
    shown.take(most).chain((text.chars().count() > most).then_some('…')).collect()
}

pub fn axes<'a, 'b>(
    area: &'a Area<'b>,
    [x, y]: [Range<f64>; 2],
    titles: [&str; 2],
    y_labels: usize,
) -> Drawn<Chart<'a, 'b>> {
    let mut builder = ChartBuilder::on(area);
    builder
        .margin_right(MARGIN)
        .margin_top(MARGIN)
        .y_label_area_size(LABELS)
        .x_label_area_size(if titles[0].is_empty() { 0 } else { AXIS });
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let tick = |value: &f64| number(*value);
    let mut mesh = chart.configure_mesh();
    mesh.x_labels(8).y_labels(y_labels).max_light_lines(0).bold_line_style(FAINT).axis_style(INK).label_style(font(14));
    mesh.x_label_formatter(&tick).y_label_formatter(&tick).x_desc(label(titles[0], 50)).draw()?;
    area.draw_text(&label(titles[1], 70), &font(15), (LABELS as i32, 4))?;
    Ok(chart)
}

/// A raster over a chart, with cells of this many pixels.
pub fn raster(chart: &Chart, [wide, high]: [u32; 2]) -> Raster {
    let (width, height) = chart.plotting_area().dim_in_pixel();
    let axis = |range, cells: u32| Axis { range, cells: cells.max(1) as usize };
    Raster::new([axis(chart.x_range(), width / wide), axis(chart.y_range(), height / high)])
}

/// Draws what a raster holds, and clears it.
pub fn shade(chart: &mut Chart, raster: &mut Raster, style: ShapeStyle) -> Drawn<()> {
    let blocks = raster.take();
    chart.draw_series(blocks.iter().map(|block| Rectangle::new(raster.corners(block), style)))?;
    Ok(())
}

impl Simulation {
    /// Each happening, and the failure.
    pub(super) fn marks(&self, chart: &mut Chart) -> Drawn<()> {
        let Range { start, end } = chart.y_range();
        let pixel = |time: f64| chart.backend_coord(&(time, end)).0;
        let mut marks: Vec<_> = self.trace.marks.iter().map(|mark| (mark.kind as u8, pixel(mark.time), mark)).collect();
        marks.sort_by_key(|one| (one.0, one.1));
        marks.dedup_by_key(|one| (one.0, one.1));
        let line = |time: f64, style: ShapeStyle| PathElement::new([(time, start), (time, end)], style);
        if marks.len() <= MOST_LINES {
            chart.draw_series(marks.iter().map(|(.., mark)| line(mark.time, colour(mark.kind).mix(0.6).into())))?;
        } else {
            let tick = |&(row, _, mark): &(u8, i32, &crate::validate::Mark)| {
                let top = 3 * i32::from(row);
                EmptyElement::at((mark.time, end)) + PathElement::new([(0, top), (0, top + 3)], colour(mark.kind))
            };
            chart.draw_series(marks.iter().map(tick))?;
        }
        chart.draw_series(self.validation.failure.iter().map(|failure| line(failure.time, FAILURE.stroke_width(3))))?;
        Ok(())
    }

    pub(super) fn curve(&self, chart: &mut Chart, colour: RGBColor, point: impl Fn(&State) -> (f64, f64)) -> Drawn<()> {
        let points: Vec<(f64, f64)> = self.trace.samples.iter().map(point).collect();
        for run in points.split(|(x, y)| !(x.abs() < 1e300 && y.abs() < 1e300)) {
            chart.draw_series(LineSeries::new(run.iter().copied(), colour.stroke_width(2)))?;
        }
        Ok(())
    }

    /// The conjuncts of the constraints that read any of these variables.
    pub(super) fn limits_on(&self, variables: &[usize]) -> Vec<&crate::task::Condition> {
        let conjuncts = self.task.constraints.iter().flat_map(|constraint| constraint.condition.conjuncts());
        conjuncts.filter(|part| self.read_by(part).iter().any(|at| variables.contains(at))).collect()
    }
}
