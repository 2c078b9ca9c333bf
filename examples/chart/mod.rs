//! Line charts side by side, for the experiments.

use plotters::prelude::*;

pub struct Panel {
    pub x: &'static str,
    pub y: &'static str,
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

pub fn draw(path: &str, panels: &[Panel]) -> Result<(), Box<dyn std::error::Error>> {
    let root = SVGBackend::new(path, (400 * panels.len() as u32, 340)).into_drawing_area();
    root.fill(&WHITE)?;
    for (area, panel) in root.split_evenly((1, panels.len())).iter().zip(panels) {
        let extent = |of: fn(&(f64, f64)) -> f64| {
            let values = || panel.lines.iter().flat_map(|line| &line.1).map(of);
            let (low, high) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
            low - 0.05 * (high - low)..high + 0.05 * (high - low)
        };
        let mut builder = ChartBuilder::on(area);
        builder.margin(12).x_label_area_size(40).y_label_area_size(56);
        let mut chart = builder.build_cartesian_2d(extent(|point| point.0), extent(|point| point.1))?;
        chart
            .configure_mesh()
            .x_labels(6)
            .max_light_lines(0)
            .label_style(("sans-serif", 14))
            .x_desc(panel.x)
            .y_desc(panel.y)
            .draw()?;
        for ((name, points), index) in panel.lines.iter().zip([0, 1, 3, 4, 5]) {
            let style = Palette99::pick(index).stroke_width(2);
            let line = chart.draw_series(LineSeries::new(points.iter().copied(), style))?;
            line.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style));
        }
        chart.configure_series_labels().background_style(WHITE.mix(0.8)).draw()?;
    }
    Ok(root.present()?)
}
