//! The figure of a plan: panels over time, a timeline, and a plane.

use super::chart::{Chart, colour};
use super::plane::OBSTACLE;
use super::roles::Roles;
use super::svg::{Colour, FAILURE, FORBIDDEN, Font, GOAL, SPREAD, Svg, TUBE, cut};
use super::timeline::Timeline;
use super::{Simulation, View};
use crate::error::Error;
use crate::limits::with_stack;
use crate::validate::MarkKind;
use serde_json::{Value, json};

/// In pixels: the width of all that is over time, alone and beside a plane, and the plane's side.
const WIDE: f64 = 1080.0;
const NARROW: f64 = 680.0;
const PLANE: f64 = 500.0;
/// The room for labels below a chart, to its left and above it, and the margin to its right.
const AXIS: f64 = 44.0;
const LABELS: f64 = 72.0;
const TITLE: f64 = 26.0;
const MARGIN: f64 = 18.0;
const HEADER: f64 = 58.0;
const LINE: f64 = 18.0;
const PANEL: f64 = 112.0;
/// A caption has at most this many lines.
const MOST_LINES_OF_TEXT: usize = 6;
/// The strokes keep their width when a page stretches a chart.
const STYLE: &str = "<style>polyline{stroke-linejoin:round}.timed *{vector-effect:non-scaling-stroke}\
    .bar{stroke:#282C34;stroke-opacity:.45;stroke-width:.6}</style>";

pub struct Figure {
    pub svg: String,
    /// Where the time axis and the plane lie, in pixels, for the page's cursor.
    pub geometry: Value,
}

impl Simulation {
    fn header(&self, svg: &mut Svg, width: f64, lines: &[&str], keys: &[(&str, Colour)]) {
        svg.text((12.0, 18.0), Font::of(20.0), &cut(&self.title, 70));
        let font = if self.validation.is_valid() { Font::of(14.0) } else { Font::of(14.0).coloured(FAILURE) };
        let (mut x, mut y) = (12.0, 42.0);
        for line in lines {
            svg.text((x, y), font, &cut(line, width as usize / 7));
            y += LINE;
        }
        for &(name, fill) in keys {
            svg.rectangle([(x, y - 3.0), (x + 11.0, y + 8.0)], fill, "");
            svg.text((x + 16.0, y + 3.0), Font::of(13.0), name);
            x += Font::of(13.0).width(name) + 30.0;
        }
    }

    fn keys(&self, drawn: &Svg) -> Vec<(&'static str, Colour)> {
        let marks = [("action", MarkKind::Action), ("event", MarkKind::Event), ("crossing", MarkKind::Crossing)];
        let others = [("goal", GOAL), ("forbidden", FORBIDDEN), ("spread", SPREAD), ("enclosure", TUBE)];
        let mut keys: Vec<_> = marks.map(|(name, kind)| (name, colour(kind))).into_iter().chain(others).collect();
        keys.retain(|key| drawn.0.contains(&key.1.to_string()));
        keys.extend(self.validation.failure.as_ref().map(|_| ("failure", FAILURE)));
        keys
    }

    fn figure(&self, view: &View, is_animated: bool) -> Result<Figure, Error> {
        let selection = self.select(view)?;
        let roles =
            if self.plan.steps.len() > 1 { Roles::of(&self.model, &self.attachments) } else { Roles::default() };
        let (panels, timeline) =
            (self.panels(&selection.named, &selection.changing, &roles), Timeline::new(&self.bars, &roles));
        let caption = self.caption.clone().unwrap_or_else(|| self.validation.headline());
        let lines: Vec<&str> = caption.lines().take(MOST_LINES_OF_TEXT).collect();

        let (across, side) = if selection.vehicles.is_empty() { (WIDE, 0.0) } else { (NARROW, PLANE) };
        let (top, below) = (HEADER + LINE * lines.len() as f64, timeline.height() + AXIS + 8.0);
        let bottom = top + (panels.len() as f64 * PANEL + below).max(side);
        let reached = self.trace.samples.last().map_or(0.0, |last| last.time);
        let end = self.validation.failure.as_ref().map_or(reached, |failure| 1.03 * failure.time);
        let (columns, xs) = (LABELS.max(timeline.indent())..across - MARGIN, 0.0..if end > 1e-100 { end } else { 1.0 });
        let whole = Chart {
            columns,
            rows: top + TITLE.min(panels.len() as f64 * TITLE + 8.0)..bottom - AXIS,
            xs,
            ys: 0.0..1.0,
        };

        let (mut body, mut labels) = (Svg::default(), Svg::default());
        body.push(r#"<g id="ticks">"#);
        whole.x_ticks(&mut body);
        body.push("</g>");
        let height = (bottom - below - top) / panels.len().max(1) as f64;
        for (panel, top) in panels.iter().zip((0..).map(|at| top + height * f64::from(at))) {
            panel.draw(
                self,
                &mut body,
                &Chart { rows: top + TITLE..top + height, ys: panel.range(self, whole.xs.end), ..whole.clone() },
            );
        }
        timeline.draw(
            self,
            &mut body,
            &mut labels,
            &Chart { rows: whole.rows.end - timeline.height()..whole.rows.end, ..whole.clone() },
        );
        body.push(format_args!("<g id=\"labels\" pointer-events=\"none\">\n{}</g>", labels.0));
        whole.x_axis(&mut body, "time");
        let place = [across + LABELS..across + side - MARGIN, top + TITLE..top + side - AXIS];
        let plane = (side > 0.0).then(|| self.plane(&mut body, place, &selection, is_animated));

        let (width, mut svg, mut keys) = (across + side, Svg::default(), self.keys(&body));
        keys.extend(plane.iter().filter(|plane| plane.has_obstacles).map(|_| ("forbidden at one time", OBSTACLE)));
        let size = format!(r#"width="{width}" height="{bottom}" viewBox="0 0 {width} {bottom}""#);
        svg.push(format_args!(r#"<svg {size} xmlns="http://www.w3.org/2000/svg" font-family="sans-serif">{STYLE}"#));
        svg.rectangle([(0.0, 0.0), (width, bottom)], Colour(255, 255, 255), "");
        self.header(&mut svg, width, &lines, &keys);
        svg.push(format_args!("{}</svg>", body.0));
        let geometry = json!({
            "x": [whole.columns.start, whole.columns.end],
            "y": [whole.rows.start, whole.rows.end],
            "end": whole.xs.end,
            "font": timeline.font().size,
            "plane": plane.map(|plane| plane.geometry),
        });
        Ok(Figure { svg: svg.0, geometry })
    }

    /// With `is_animated`, the geometry has what a page needs to show any time.
    pub(super) fn draw(&self, view: &View, is_animated: bool) -> Result<Figure, Error> {
        with_stack(|| self.figure(view, is_animated))
    }
}
