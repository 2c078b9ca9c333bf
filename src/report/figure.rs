//! The figure of a plan: fluents over time with their bands, a timeline, and a plane.

use super::canvas::*;
use super::plane::OBSTACLE;
use super::region::{Query, Shade, extent};
use super::select::Selection;
use super::{Simulation, timeline};
use crate::error::{Error, ErrorKind};
use crate::validate::MarkKind;
use plotters::prelude::*;
use serde_json::{Value, json};
use std::ops::Range;

const TIME_WIDTH: u32 = 680;
const PLANE_SIZE: u32 = 500;
const HEADER: u32 = 58;
const LINE: u32 = 18;
const PANEL: u32 = 104;
/// A caption has at most this many lines.
const MOST_LINES_OF_TEXT: usize = 6;

pub struct Figure {
    pub svg: String,
    /// Where the time axis and the plane lie, in pixels, for the page's cursor.
    pub geometry: Value,
}

impl Simulation {
    fn header(&self, area: &Area, lines: &[&str], keys: &[(&str, RGBColor)]) -> Drawn<()> {
        area.draw_text(&label(&self.title, 70), &font(20), (12, 8))?;
        let style = if self.validation.is_valid() { font(15) } else { font(15).color(&FAILURE) };
        let mut top = 33;
        for line in lines {
            area.draw_text(&label(line, area.dim_in_pixel().0 as usize / 7), &style, (12, top))?;
            top += LINE as i32;
        }
        for ((name, colour), x) in keys.iter().zip((12..).step_by(96)) {
            area.draw(&Rectangle::new([(x, top + 4), (x + 11, top + 15)], colour.filled()))?;
            area.draw_text(name, &font(14), (x + 16, top + 5))?;
        }
        Ok(())
    }

    /// One fluent over time. At each time, the values that it could not have, with all else as it is then, are shaded.
    fn panel(&self, area: &Area, variable: usize, times: Range<f64>) -> Drawn<()> {
        let (task, samples) = (&self.task, &self.trace.samples);
        let others = || {
            self.spread
                .iter()
                .filter(|own| own.0 == variable)
                .map(|own| own.1.iter().copied().filter(|point| point.1.abs() < 1e300 && point.0 <= times.end))
        };
        let values = others()
            .flatten()
            .fold(extent(task, samples, &[variable]), |range, (_, value)| range.start.min(value)..range.end.max(value));
        let mut chart = axes(area, [times.clone(), values], ["", self.name(variable)], 4)?;
        let (mut raster, limits) = (raster(&chart, [2, 1]), self.limits_on(&[variable]));
        let query =
            |state, condition, shade| Query { task, state, condition, variables: [None, Some(variable)], shade };
        if let Some(last) = samples.last().filter(|_| self.read_by(&task.goal).contains(&variable)) {
            raster.paint(query(last, &task.goal, Shade::Aim), raster.whole());
            shade(&mut chart, &mut raster, GOAL.mix(0.7).filled())?;
        }
        for column in raster.whole()[0].clone() {
            let time = raster.axes[0].at(column as f64 + 0.5);
            let Some(state) = samples[..samples.partition_point(|sample| sample.time <= time)].last() else { continue };
            for &condition in &limits {
                raster
                    .paint(query(state, condition, Shade::Forbidden), [column..column + 1, raster.whole()[1].clone()]);
            }
        }
        shade(&mut chart, &mut raster, FORBIDDEN.filled())?;
        self.marks(&mut chart)?;
        others().try_for_each(|curve| chart.draw_series(LineSeries::new(curve, SPREAD)).map(drop))?;
        self.curve(&mut chart, CURVE, |state| (state.time, state.values[variable]))
    }

    fn figure(&self, selection: &Selection, is_animated: bool) -> Drawn<Figure> {
        let caption = self.caption.clone().unwrap_or_else(|| self.validation.headline());
        let lines: Vec<&str> = caption.lines().take(MOST_LINES_OF_TEXT).collect();
        let (header, rows) = (HEADER + LINE * lines.len() as u32, timeline::rows(&self.bars));
        let timeline = MARGIN + timeline::ROW * rows.len().max(1) as u32 + AXIS;
        let (side, panels) =
            (if selection.vehicles.is_empty() { 0 } else { PLANE_SIZE }, selection.fluents.len() as u32);
        let body = (panels * PANEL + timeline).max(side);
        let panel = (body - timeline) / panels.max(1);
        let reached = self.trace.samples.last().map_or(0.0, |last| last.time);
        let end = self.validation.failure.as_ref().map_or(reached, |failure| 1.03 * failure.time);
        let times = 0.0..if end > 1e-100 { end } else { 1.0 };

        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (TIME_WIDTH + side, header + body)).into_drawing_area();
        let part = |corner: (u32, u32), size: (u32, u32)| root.clone().shrink(corner, size);
        root.fill(&WHITE)?;
        for (&variable, top) in selection.fluents.iter().zip((header..).step_by(panel.max(1) as usize)) {
            self.panel(&part((0, top), (TIME_WIDTH, panel - 4)), variable, times.clone())?;
        }
        let pixels =
            self.timeline(&part((0, header + body - timeline), (TIME_WIDTH, timeline)), times.clone(), &rows)?;
        let overlay = (side > 0).then(|| self.plane(&part((TIME_WIDTH, header), (side, side)), selection, is_animated));
        let overlay = overlay.transpose()?;

        let kinds = [("action", MarkKind::Action), ("event", MarkKind::Event), ("crossing", MarkKind::Crossing)];
        let mut keys = kinds.map(|(name, kind)| (name, colour(kind))).to_vec();
        keys.push(("goal", GOAL));
        keys.extend((!self.task.constraints.is_empty()).then_some(("forbidden", FORBIDDEN)));
        keys.extend((!self.spread.is_empty()).then_some(("spread", SPREAD)));
        keys.extend(self.validation.failure.as_ref().map(|_| ("failure", FAILURE)));
        keys.extend(overlay.iter().filter(|one| one.has_obstacles).map(|_| ("forbidden at one time", OBSTACLE)));
        self.header(&root, &lines, &keys)?;
        root.present()?;
        drop(root);
        if let Some((overlay, end)) = overlay.as_ref().zip(svg.rfind("</svg>")) {
            svg.insert_str(end, &overlay.svg);
        }
        let (rows, plane) = ([header + MARGIN, header + body - AXIS], overlay.map(|overlay| overlay.geometry));
        let geometry = json!({ "x": pixels, "y": rows, "end": times.end, "plane": plane });
        Ok(Figure { svg: svg.replace("<rect ", "<rect shape-rendering=\"crispEdges\" "), geometry })
    }

    /// With `is_animated`, the geometry has what a page needs to show any time.
    pub(super) fn draw(&self, view: &super::View, is_animated: bool) -> Result<Figure, Error> {
        self.figure(&self.select(view)?, is_animated)
            .map_err(|cause| Error::new(ErrorKind::Options, format!("the figure cannot be drawn: {cause}")))
    }
}
