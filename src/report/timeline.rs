//! The timeline of a figure: a bar for each step that lasts or has controls, and for each time that a process runs.

use super::Simulation;
use super::canvas::{Area, Drawn, axes, font, label};
use super::select::parts;
use crate::validate::Activity;
use plotters::prelude::*;
use std::ops::Range;

pub const ROW: u32 = 20;
/// With more names than this, bars are grouped by their action or process. Groups share about that many rows.
const MOST_NAMES: usize = 24;
const MOST_ROWS: usize = 40;
/// About the width of a character, in pixels.
const CHARACTER: i32 = 6;

const BAR: RGBColor = RGBColor(150, 188, 230);
const EDGE: RGBColor = RGBColor(96, 142, 196);

#[derive(Default)]
pub struct Row<'a> {
    title: &'a str,
    bars: Vec<&'a Activity>,
}

/// Rows in which bars do not overlap, as far as there is room.
pub fn rows(bars: &[Activity]) -> Vec<Row<'_>> {
    let names: std::collections::BTreeSet<&str> = bars.iter().map(|bar| bar.name.as_str()).collect();
    let is_grouped = names.len() > MOST_NAMES;
    let mut groups: Vec<Row> = Vec::new();
    for bar in bars {
        let title = if is_grouped { parts(&bar.name).0 } else { &bar.name };
        match groups.iter_mut().find(|group| group.title == title) {
            Some(group) => group.bars.push(bar),
            None => groups.push(Row { title, bars: vec![bar] }),
        }
    }
    let (most, mut rows) = ((MOST_ROWS / groups.len().max(1)).max(1), Vec::new());
    for Row { title, mut bars } in groups {
        bars.sort_by(|a, b| a.start.total_cmp(&b.start));
        let mut lanes: Vec<Row> = Vec::new();
        for bar in bars {
            let busy_until = |lane: &Row| lane.bars.last().map_or(0.0, |last| last.end);
            if lanes.len() < most && lanes.iter().all(|lane| busy_until(lane) > bar.start) {
                lanes.push(Row { title: if is_grouped || !lanes.is_empty() { "" } else { title }, bars: Vec::new() });
            }
            let free =
                lanes.iter_mut().min_by(|a, b| busy_until(a).max(bar.start).total_cmp(&busy_until(b).max(bar.start)));
            free.into_iter().for_each(|lane| lane.bars.push(bar));
        }
        rows.extend(is_grouped.then(|| Row { title, bars: Vec::new() }).into_iter().chain(lanes));
    }
    rows
}

impl Simulation {
    /// Returns the pixels at which the time axis starts and ends.
    pub(super) fn timeline(&self, area: &Area, times: Range<f64>, rows: &[Row]) -> Drawn<[i32; 2]> {
        let height = rows.len().max(1) as f64;
        let mut chart = axes(area, [times.clone(), 0.0..height], ["time", "actions and processes"], 0)?;
        let mut texts = Vec::new();
        for (row, top) in rows.iter().zip((0..).map(|at| height - f64::from(at))) {
            texts.push((times.start, top, label(row.title, 70)));
            for bar in row.bars.iter().filter(|bar| bar.start <= times.end) {
                let corners = [(bar.start, top - 0.1), (bar.end.min(times.end), top - 0.9)];
                chart.draw_series([Rectangle::new(corners, BAR.mix(0.55).filled()), Rectangle::new(corners, EDGE)])?;
                let room = (chart.backend_coord(&corners[1]).0 - chart.backend_coord(&corners[0]).0) / CHARACTER - 3;
                let arguments = parts(&bar.name).1.trim_start();
                texts.extend(
                    (row.title.is_empty() && room >= 4).then(|| (bar.start, top, label(arguments, room as usize))),
                );
            }
        }
        self.marks(&mut chart)?;
        let text = |(time, top, text)| EmptyElement::at((time, top)) + Text::new(text, (6, 5), font(13));
        chart.draw_series(texts.into_iter().filter(|one| !one.2.is_empty()).map(text))?;
        Ok([times.start, times.end].map(|time| chart.backend_coord(&(time, 0.0)).0))
    }
}
