//! Cactus and scatter plots of run times, and costs against time. Time is on logarithmic axes.

use super::rows::{Outcome, Row, distinct};
use plotters::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;

pub type Drawn = Result<String, DrawingAreaErrorKind<std::io::Error>>;

/// A named series of points.
type Series<'a> = (&'a str, Vec<(f64, f64)>);

fn log_time(row: &Row) -> f64 {
    row.seconds.clamp(1e-4, 1e9).log10()
}

/// Whole decades around the times of the valid runs, with room above for the others.
fn decades(rows: &[Row]) -> Range<f64> {
    let times = || rows.iter().filter(|row| row.outcome == Outcome::Valid).map(log_time);
    times().fold(-1.0, f64::min).floor()..(times().fold(-1.0, f64::max) + 0.3).ceil()
}

/// The label of a whole power of ten.
fn seconds(power: &f64) -> String {
    if power.fract() == 0.0 { format!("{:.*}", (-power).max(0.0) as usize, 10_f64.powf(*power)) } else { String::new() }
}

fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// The palette's third colour is a yellow that is hard to see.
fn colour(index: usize) -> RGBAColor {
    Palette99::pick(index + usize::from(index >= 2)).to_rgba()
}

/// `joined` gives lines over a count. Otherwise the points are times, against a diagonal.
fn draw(series: &[Series], [x, y]: [Range<f64>; 2], titles: [&str; 2], joined: bool) -> Drawn {
    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (720, 560)).into_drawing_area();
    root.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&root)
        .margin(20)
        .x_label_area_size(48)
        .y_label_area_size(72)
        .build_cartesian_2d(x.clone(), y.clone())?;
    let across = |value: &f64| {
        if !joined {
            seconds(value)
        } else if value.fract() == 0.0 {
            value.to_string()
        } else {
            String::new()
        }
    };
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style(("sans-serif", 16));
    mesh.x_label_formatter(&across).y_label_formatter(&seconds).x_desc(plain(titles[0])).y_desc(titles[1]).draw()?;
    if !joined {
        chart.draw_series([PathElement::new([(x.start, y.start), (x.end, y.end)], BLACK.mix(0.4))])?;
    }
    for (index, (name, points)) in series.iter().enumerate() {
        let colour = colour(index);
        chart.draw_series(LineSeries::new(points.iter().copied().filter(|_| joined), colour.stroke_width(2)))?;
        let drawn = chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
        drawn.label(plain(name)).legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled()));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperLeft)
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.85))
        .draw()?;
    root.present()?;
    drop((chart, root));
    Ok(svg)
}

/// For each setting, the time within which it solves each number of tasks.
pub fn cactus(rows: &[Row]) -> Drawn {
    let curve = |setting| {
        let mut times: Vec<f64> =
            rows.iter().filter(|row| row.setting == setting && row.outcome == Outcome::Valid).map(log_time).collect();
        times.sort_by(f64::total_cmp);
        (setting, (1..).map(f64::from).zip(times).collect())
    };
    let series: Vec<Series> = distinct(rows, |row| &row.setting).into_iter().map(curve).collect();
    let most = series.iter().map(|curve| curve.1.len()).max().unwrap_or(0);
    draw(&series, [0.0..most as f64 + 1.0, decades(rows)], ["tasks with a valid plan", "seconds"], true)
}

/// Each other setting's time against the first's, task by task. A run with no valid plan lies on the far edge.
pub fn scatter(rows: &[Row]) -> Drawn {
    let (settings, range) = (distinct(rows, |row| &row.setting), decades(rows));
    let first = settings.first().copied().unwrap_or_default();
    let place = |row: &Row| if row.outcome == Outcome::Valid { log_time(row) } else { range.end };
    let base: BTreeMap<_, _> =
        rows.iter().filter(|row| row.setting == first).map(|row| ((&row.family, &row.task), place(row))).collect();
    let cloud = |setting| {
        let own = rows.iter().filter(|row| row.setting == setting);
        (setting, own.filter_map(|row| Some((*base.get(&(&row.family, &row.task))?, place(row)))).collect())
    };
    let series: Vec<Series> = settings.iter().copied().skip(usize::from(settings.len() > 1)).map(cloud).collect();
    draw(
        &series,
        [range.clone(), range.clone()],
        [&format!("seconds with {first}"), "seconds (no valid plan: on the edge)"],
        false,
    )
}

/// The cost of a run's best plan so far, as steps. A run that reports only its end has one point.
fn steps(row: &Row) -> Vec<(f64, f64)> {
    let last = row.cost.map(|cost| [row.seconds, cost]);
    let mut points: Vec<(f64, f64)> = Vec::new();
    for &[time, cost] in row.improvements.iter().chain(&last).filter(|point| point[1].abs() < 1e100) {
        let time = time.clamp(1e-3, 1e9).log10();
        points.extend(points.last().map(|last| (time, last.1)).into_iter().chain([(time, cost)]));
    }
    points
}

/// For each task with a run under `--anytime`, a panel of cost against time, with a curve for each setting.
pub fn costs(rows: &[Row]) -> Drawn {
    let (settings, mut svg) = (distinct(rows, |row| &row.setting), String::new());
    let mut tasks: Vec<_> =
        rows.iter().filter(|row| !row.improvements.is_empty()).map(|row| (&row.family, &row.task)).collect();
    tasks.dedup();
    let across = tasks.len().clamp(1, 3);
    let down = tasks.len().div_ceil(across).max(1);
    let root = SVGBackend::with_string(&mut svg, (480 * across as u32, 340 * down as u32)).into_drawing_area();
    root.fill(&WHITE)?;
    for (area, (family, task)) in root.split_evenly((down, across)).iter().zip(tasks) {
        let own = rows.iter().filter(|row| (&row.family, &row.task) == (family, task) && row.outcome == Outcome::Valid);
        let curves: Vec<_> = own.map(|row| (row.setting.as_str(), steps(row))).collect();
        let range = |of: fn(&(f64, f64)) -> f64| {
            let values = || curves.iter().flat_map(|curve| &curve.1).map(of);
            values().reduce(f64::min).unwrap_or(0.0)..values().reduce(f64::max).unwrap_or(0.0)
        };
        let (times, costs) = (range(|point| point.0), range(|point| point.1));
        let pad = (0.05 * (costs.end - costs.start)).max(1e-4 * costs.end.abs()).max(1e-9);
        let mut chart = ChartBuilder::on(area)
            .caption(plain(&format!("{family}/{task}")), ("sans-serif", 17))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(76)
            .build_cartesian_2d(times.start.floor()..(times.end + 0.01).ceil(), costs.start - pad..costs.end + pad)?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style(("sans-serif", 14));
        mesh.x_label_formatter(&seconds).x_desc("seconds").y_desc("cost").draw()?;
        for (setting, points) in &curves {
            let colour = colour(settings.iter().position(|other| other == setting).unwrap_or(0));
            chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(2)))?;
            let drawn = chart.draw_series(points.last().map(|&end| Circle::new(end, 3, colour.filled())))?;
            drawn.label(plain(setting)).legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled()));
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 14))
            .background_style(WHITE.mix(0.85))
            .draw()?;
    }
    root.present()?;
    drop(root);
    Ok(svg)
}
