//! The timeline of a figure: a bar for each step that lasts, and for each time that a process runs. Where the task has machines
//! or vehicles it is a Gantt chart, with a row for each and a colour for each job.

use super::Simulation;
use super::chart::Chart;
use super::roles::Roles;
use super::select::{natural, parts};
use super::svg::{Colour, FAINT, Font, INK, Svg, cut, escaped};
use crate::structure::words;
use crate::validate::Activity;

/// With more names than this, bars are grouped by their action or process. Groups share about that many rows.
const MOST_NAMES: usize = 24;
const MOST_ROWS: usize = 40;
/// The height of a row, and of one among more than that many.
const ROW: f64 = 22.0;
const THIN_ROW: f64 = 12.0;
/// The room above the rows, for ticks.
const TICKS: f64 = 11.0;
const LONGEST_TITLE: usize = 28;

const BAR: Colour = Colour(150, 188, 230);
/// For a step that only connects jobs, such as a drive.
const CONNECTION: Colour = Colour(208, 212, 218);

struct Row<'a> {
    title: &'a str,
    bars: Vec<&'a Activity>,
}

pub struct Timeline<'a> {
    roles: &'a Roles,
    rows: Vec<Row<'a>>,
    /// The rows are the task's machines or vehicles.
    is_gantt: bool,
}

/// A group's bars in at most so many rows, in which they do not overlap as far as there is room.
fn lanes(Row { title, mut bars }: Row, most: usize) -> Vec<Row> {
    bars.sort_by(|a, b| a.start.total_cmp(&b.start));
    let mut lanes: Vec<Row> = Vec::new();
    for bar in bars {
        let free_at = |lane: &Row| lane.bars.last().map_or(0.0, |last| last.end - 1e-9 * last.end).max(bar.start);
        if lanes.len() < most && lanes.iter().all(|lane| free_at(lane) > bar.start) {
            lanes.push(Row { title: if lanes.is_empty() { title } else { "" }, bars: Vec::new() });
        }
        lanes
            .iter_mut()
            .min_by(|a, b| free_at(a).total_cmp(&free_at(b)))
            .into_iter()
            .for_each(|lane| lane.bars.push(bar));
    }
    lanes
}

impl<'a> Timeline<'a> {
    pub fn new(bars: &'a [Activity], roles: &'a Roles) -> Self {
        let owner = |bar: &'a Activity| {
            let ranked = words(&bar.name).1.filter_map(|object| Some((roles.ranks.get(object)?, object)));
            ranked.min_by_key(|one| one.0).map(|one| one.1)
        };
        let is_gantt = 2 * bars.iter().filter_map(owner).count() > bars.len();
        let names: std::collections::BTreeSet<&str> = bars.iter().map(|bar| bar.name.as_str()).collect();
        let (mut groups, mut places) = (Vec::<Row>::new(), std::collections::BTreeMap::new());
        for bar in bars {
            let own = if names.len() > MOST_NAMES { parts(&bar.name).0 } else { &bar.name };
            let title = owner(bar).filter(|_| is_gantt).unwrap_or(own);
            let place = *places.entry(title).or_insert(groups.len());
            groups.extend((place == groups.len()).then(|| Row { title, bars: Vec::new() }));
            groups[place].bars.push(bar);
        }
        if is_gantt {
            groups.sort_by_key(|group| (roles.ranks.get(group.title).unwrap_or(&usize::MAX), natural(group.title)));
        }
        let most = (MOST_ROWS / groups.len().max(1)).max(if is_gantt { 3 } else { 1 });
        Self { roles, rows: groups.into_iter().flat_map(|group| lanes(group, most)).collect(), is_gantt }
    }

    fn row_height(&self) -> f64 {
        if self.rows.len() > MOST_ROWS { THIN_ROW } else { ROW }
    }

    pub fn font(&self) -> Font {
        Font::of(if self.rows.len() > MOST_ROWS { 10.0 } else { 11.0 })
    }

    pub fn height(&self) -> f64 {
        TICKS + self.row_height() * self.rows.len() as f64 + 3.0
    }

    /// The room that the rows' titles need on the left.
    pub fn indent(&self) -> f64 {
        self.rows.iter().map(|row| self.font().width(&cut(row.title, LONGEST_TITLE)) + 14.0).fold(0.0, f64::max)
    }

    /// A bar's colour and its label.
    fn style(&self, bar: &Activity, title: &str, is_step: bool) -> (Colour, String) {
        let (action, objects) = words(&bar.name);
        let objects: Vec<&str> = objects.filter(|&object| object != title).collect();
        let job = objects.iter().chain([&title]).find_map(|&object| Some((object, *self.roles.jobs.get(object)?)));
        match job {
            _ if self.roles.jobs.len() > 1 && is_step && !self.roles.working.contains(action) => {
                (CONNECTION, action.to_owned())
            }
            Some((object, number)) if self.roles.jobs.len() > 1 => {
                (Colour::numbered(number), if object == title { action } else { object }.to_owned())
            }
            _ if self.is_gantt => (BAR, action.to_owned()),
            _ if title == bar.name => (BAR, String::new()),
            _ => (BAR, objects.join(" ")),
        }
    }

    /// The bars' labels go apart, since a page draws them again when it zooms.
    pub fn draw(&self, simulation: &Simulation, svg: &mut Svg, labels: &mut Svg, chart: &Chart) {
        let (height, font, Chart { columns, rows, .. }) = (self.row_height(), self.font(), chart);
        let tops = || (0..).map(|at| rows.start + TICKS + height * f64::from(at));
        for (row, top) in self.rows.iter().zip(tops()).filter(|(row, _)| !row.title.is_empty()) {
            svg.line([(columns.start, top), (columns.end, top)], FAINT, 1.0, "");
            svg.text((columns.start - 6.0, top + 0.5 * height), font.right_aligned(), &cut(row.title, LONGEST_TITLE));
        }
        svg.line([(columns.start, rows.start), (columns.start, rows.end)], INK, 1.0, "");
        chart.inside(svg, |svg| {
            let mut title = "";
            for (row, top) in self.rows.iter().zip(tops()) {
                title = if row.title.is_empty() { title } else { row.title };
                for bar in row.bars.iter().filter(|bar| bar.start <= chart.xs.end) {
                    let is_step = simulation.model.durative_actions.iter().any(|one| one.name == words(&bar.name).0);
                    let ((fill, label), [left, right]) = (
                        self.style(bar, title, is_step),
                        [bar.start, bar.end.min(chart.xs.end)].map(|time| chart.x(time)),
                    );
                    let [name, text] = [&bar.name, &label].map(|text| escaped(text));
                    let data = format!(
                        r#"class="bar" data-name="{name}" data-label="{text}" data-from="{}" data-to="{}""#,
                        bar.start, bar.end
                    );
                    svg.rectangle(
                        [(left, top + 0.1 * height), (right.max(left + 0.01), top + 0.9 * height)],
                        fill,
                        &data,
                    );
                    if !label.is_empty() && font.width(&label) + 2.0 <= right - left {
                        labels.text((0.5 * (left + right), top + 0.5 * height), font.centred(), &label);
                    }
                }
            }
            simulation.marks(svg, chart, true);
        });
    }
}
