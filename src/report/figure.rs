//! The figure of a plan: fluents over time, a timeline of processes, and the path in a plane.

use super::plane::{Plane, padded};
use super::{Selection, Simulation};
use crate::error::{Error, ErrorKind};
use crate::validate::{MarkKind, number};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use serde_json::{Value, json};
use std::ops::Range;

const TIME_WIDTH: u32 = 680;
const PLANE_SIZE: u32 = 500;
const HEADER: u32 = 76;
const PANEL: u32 = 104;
const ROW: u32 = 20;
const AXIS: u32 = 44;
const LABELS: u32 = 64;
const MOST_ROWS: usize = 24;
const MOST_MARKS: usize = 400;

const INK: RGBColor = RGBColor(40, 44, 52);
const FAINT: RGBColor = RGBColor(232, 234, 238);
const CURVE: RGBColor = RGBColor(0, 92, 175);
const BAR: RGBColor = RGBColor(190, 214, 240);
const GOAL: RGBColor = RGBColor(160, 218, 180);
const FORBIDDEN: RGBColor = RGBColor(246, 208, 196);
const FAILURE: RGBColor = RGBColor(200, 20, 30);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub struct Figure {
    pub svg: String,
    /// Where the time axis and the plane lie, in pixels, for the page's cursor.
    pub geometry: Value,
}

fn colour(kind: MarkKind) -> RGBColor {
    match kind {
        MarkKind::Action => RGBColor(222, 132, 0),
        MarkKind::Event => RGBColor(150, 70, 170),
        MarkKind::Crossing => RGBColor(0, 150, 140),
    }
}

fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}

/// A user's text, cut to a length, and without the characters that XML forbids.
fn label(text: &str, most: usize) -> String {
    let shown =
        text.chars().map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { '\u{fffd}' } else { c });
    shown.take(most).chain((text.chars().count() > most).then_some('…')).collect()
}

fn axes<'a, 'b>(
    area: &'a Area<'b>,
    [x, y]: [Range<f64>; 2],
    titles: [&str; 2],
    y_labels: usize,
) -> Drawn<Chart<'a, 'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin_right(18).margin_top(18).y_label_area_size(LABELS).x_label_area_size(if titles[0].is_empty() {
        0
    } else {
        AXIS
    });
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let tick = |value: &f64| number(*value);
    let mut mesh = chart.configure_mesh();
    mesh.x_labels(8).y_labels(y_labels).max_light_lines(0).bold_line_style(FAINT).axis_style(INK).label_style(font(14));
    mesh.x_label_formatter(&tick).y_label_formatter(&tick).x_desc(label(titles[0], 50)).draw()?;
    area.draw_text(&label(titles[1], 70), &font(15), (LABELS as i32, 4))?;
    Ok(chart)
}

impl Simulation {
    fn header(&self, area: &Area, has_plane: bool) -> Drawn<()> {
        area.draw_text(&label(&self.title, 70), &font(20), (12, 8))?;
        let verdict = if self.validation.is_valid() { font(15) } else { font(15).color(&FAILURE) };
        area.draw_text(&label(&self.validation.headline(), if has_plane { 170 } else { 100 }), &verdict, (12, 33))?;
        let kinds = [("action", MarkKind::Action), ("event", MarkKind::Event), ("crossing", MarkKind::Crossing)];
        let mut keys = kinds.map(|(name, kind)| (name, colour(kind))).to_vec();
        keys.extend([("goal", GOAL), ("forbidden", FORBIDDEN)].into_iter().filter(|_| has_plane));
        keys.extend(self.validation.failure.as_ref().map(|_| ("failure", FAILURE)));
        for ((name, colour), x) in keys.into_iter().zip((12..).step_by(96)) {
            area.draw(&Rectangle::new([(x, 55), (x + 11, 66)], colour.filled()))?;
            area.draw_text(name, &font(14), (x + 16, 56))?;
        }
        Ok(())
    }

    /// A vertical line for each happening, and for the failure.
    fn marks(&self, chart: &mut Chart) -> Drawn<()> {
        let Range { start, end } = chart.y_range();
        let line = |time: f64, style: ShapeStyle| PathElement::new([(time, start), (time, end)], style);
        chart.draw_series(
            self.trace.marks.iter().take(MOST_MARKS).map(|mark| line(mark.time, colour(mark.kind).mix(0.8).into())),
        )?;
        chart.draw_series(self.validation.failure.iter().map(|failure| line(failure.time, FAILURE.stroke_width(3))))?;
        Ok(())
    }

    fn curve(&self, chart: &mut Chart, point: impl Fn(&crate::task::State) -> (f64, f64)) -> Drawn<()> {
        let points: Vec<(f64, f64)> = self.trace.samples.iter().map(point).collect();
        for run in points.split(|(x, y)| !(x.abs() < 1e300 && y.abs() < 1e300)) {
            chart.draw_series(LineSeries::new(run.iter().copied(), CURVE.stroke_width(2)))?;
        }
        Ok(())
    }

    /// Returns the pixels at which the time axis starts and ends.
    fn timeline(&self, area: &Area, times: Range<f64>, rows: &[&str]) -> Drawn<[i32; 2]> {
        let height = rows.len().max(1) as f64;
        let mut chart = axes(area, [times.clone(), 0.0..height], ["time", "actions and processes"], 0)?;
        for activity in &self.bars {
            if let Some(top) = rows.iter().position(|&name| name == activity.name).map(|row| height - row as f64) {
                chart.draw_series([Rectangle::new(
                    [(activity.start, top - 0.08), (activity.end, top - 0.92)],
                    BAR.filled(),
                )])?;
            }
        }
        self.marks(&mut chart)?;
        let name = |(row, name): (usize, &&str)| {
            EmptyElement::at((times.start, height - row as f64)) + Text::new(label(name, 70), (6, 5), font(13))
        };
        chart.draw_series(rows.iter().enumerate().map(name))?;
        Ok([times.start, times.end].map(|time| chart.backend_coord(&(time, 0.0)).0))
    }

    fn plane(&self, area: &Area, [x, y]: [usize; 2]) -> Drawn<Value> {
        let plane = Plane { task: &self.task, samples: &self.trace.samples, axes: [x, y] };
        let (xs, ys) = (plane.extent(0), plane.extent(1));
        let mut chart =
            axes(area, [xs.clone(), ys.clone()], [x, y].map(|at| self.task.variables[at].name.as_str()), 8)?;
        for (patches, colour) in [(plane.goal(), GOAL), (plane.forbidden(), FORBIDDEN)] {
            chart.draw_series(patches.into_iter().map(|corners| Rectangle::new(corners, colour.filled())))?;
        }
        self.curve(&mut chart, |state| (state.values[x], state.values[y]))?;
        let last = self.trace.samples.len() - 1;
        let place =
            |sample: usize| self.trace.samples.get(sample.min(last)).map(|state| (state.values[x], state.values[y]));
        let place = |sample: usize| place(sample).filter(|(x, y)| xs.contains(x) && ys.contains(y));
        chart.draw_series(place(0).map(|start| Circle::new(start, 7, INK.stroke_width(2))))?;
        let dots = self.trace.marks.iter().take(MOST_MARKS).filter_map(|mark| Some((place(mark.sample)?, mark.kind)));
        chart.draw_series(dots.map(|(point, kind)| Circle::new(point, 4, colour(kind).filled())))?;
        chart.draw_series(
            place(last).filter(|_| !self.validation.is_valid()).map(|end| Cross::new(end, 7, FAILURE.stroke_width(3))),
        )?;
        Ok((0..=last).map(|sample| json!(place(sample).map(|point| chart.backend_coord(&point)))).collect())
    }

    fn figure(&self, selection: &Selection) -> Drawn<Figure> {
        let mut rows: Vec<&str> = Vec::new();
        for activity in &self.bars {
            rows.extend(
                (rows.len() < MOST_ROWS && !rows.contains(&activity.name.as_str())).then_some(activity.name.as_str()),
            );
        }
        let timeline = 18 + ROW * rows.len().max(1) as u32 + AXIS;
        let (plane, panels) =
            (selection.plane.filter(|_| !self.trace.samples.is_empty()), selection.fluents.len() as u32);
        let body = (panels * PANEL + timeline).max(if plane.is_some() { PLANE_SIZE } else { 0 });
        let panel = (body - timeline) / panels.max(1);
        let reached = self.trace.samples.last().map_or(0.0, |last| last.time);
        let end = self.validation.failure.as_ref().map_or(reached, |failure| 1.03 * failure.time);
        let times = 0.0..if end > 1e-100 { end } else { 1.0 };

        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (TIME_WIDTH + plane.map_or(0, |_| PLANE_SIZE), HEADER + body))
            .into_drawing_area();
        root.fill(&WHITE)?;
        self.header(&root, plane.is_some())?;
        for (&at, top) in selection.fluents.iter().zip((HEADER..).step_by(panel.max(1) as usize)) {
            let area = root.clone().shrink((0, top), (TIME_WIDTH, panel - 4));
            let values = padded(self.trace.samples.iter().map(|sample| sample.values[at]), 0.08);
            let mut chart = axes(&area, [times.clone(), values], ["", &self.task.variables[at].name], 4)?;
            self.marks(&mut chart)?;
            self.curve(&mut chart, |state| (state.time, state.values[at]))?;
        }
        let pixels = self.timeline(
            &root.clone().shrink((0, HEADER + body - timeline), (TIME_WIDTH, timeline)),
            times.clone(),
            &rows,
        )?;
        let path = plane
            .map(|axes| self.plane(&root.clone().shrink((TIME_WIDTH, HEADER), (PLANE_SIZE, PLANE_SIZE)), axes))
            .transpose()?;
        root.present()?;
        drop(root);
        let geometry = json!({ "x": pixels, "y": [HEADER + 18, HEADER + body - AXIS], "end": times.end, "path": path });
        Ok(Figure { svg: svg.replace("<rect ", "<rect shape-rendering=\"crispEdges\" "), geometry })
    }
}

pub fn draw(simulation: &Simulation, selection: &Selection) -> Result<Figure, Error> {
    simulation
        .figure(selection)
        .map_err(|cause| Error::new(ErrorKind::Options, format!("the figure cannot be drawn: {cause}")))
}
