//! Writing SVG: colours, shapes at fractions of a pixel, and text that stays text.

use std::fmt::{self, Display, Write};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Colour(pub u8, pub u8, pub u8);

pub const INK: Colour = Colour(40, 44, 52);
pub const FAINT: Colour = Colour(232, 234, 238);
pub const CURVE: Colour = Colour(0, 92, 175);
pub const SPREAD: Colour = Colour(130, 172, 214);
pub const TUBE: Colour = Colour(160, 190, 226);
pub const GOAL: Colour = Colour(176, 224, 192);
pub const FORBIDDEN: Colour = Colour(246, 208, 196);
pub const FAILURE: Colour = Colour(200, 20, 30);
/// For a few curves in one chart.
pub const INKS: [Colour; 6] =
    [CURVE, Colour(176, 64, 140), Colour(20, 128, 70), Colour(140, 96, 20), Colour(96, 72, 200), Colour(0, 130, 150)];

impl Colour {
    /// One of any number of light colours. Neighbours are a golden angle apart in hue, and differ in lightness.
    pub fn numbered(index: usize) -> Self {
        let (hue, lightness) = (210.0 + 137.508 * index as f64, [0.72, 0.62, 0.8][index % 3]);
        let channel = |offset: f64| {
            let sector = (offset + hue / 30.0) % 12.0;
            let swing = 0.65 * f64::min(lightness, 1.0 - lightness);
            (255.0 * (lightness - swing * (sector - 3.0).min(9.0 - sector).clamp(-1.0, 1.0))) as u8
        };
        Self(channel(0.0), channel(8.0), channel(4.0))
    }
}

impl Display for Colour {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "#{:02X}{:02X}{:02X}", self.0, self.1, self.2)
    }
}

pub type Point = (f64, f64);

/// A coordinate, to a hundredth of a pixel. One that is far outside any figure is brought nearer.
pub fn pixel(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { (value.clamp(-1e6, 1e6) * 100.0).round() / 100.0 + 0.0 }
}

/// A user's text, cut to a length.
pub fn cut(text: &str, most: usize) -> String {
    text.chars().take(most).chain((text.chars().count() > most).then_some('…')).collect()
}

/// Text for an element or an attribute, without the characters that XML forbids.
pub fn escaped(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars() {
        match character {
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '&' => safe += "&amp;",
            '"' => safe += "&quot;",
            _ if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') => safe.push('\u{fffd}'),
            _ => safe.push(character),
        }
    }
    safe
}

#[derive(Clone, Copy)]
pub struct Font {
    pub size: f64,
    pub colour: Colour,
    anchor: &'static str,
}

impl Font {
    pub fn of(size: f64) -> Self {
        Self { size, colour: INK, anchor: "start" }
    }

    pub fn coloured(self, colour: Colour) -> Self {
        Self { colour, ..self }
    }

    pub fn centred(self) -> Self {
        Self { anchor: "middle", ..self }
    }

    pub fn right_aligned(self) -> Self {
        Self { anchor: "end", ..self }
    }

    /// About how wide a text is.
    pub fn width(self, text: &str) -> f64 {
        0.6 * self.size * text.chars().count() as f64
    }
}

fn listed(points: impl IntoIterator<Item = Point>) -> String {
    let mut points: Vec<String> = points.into_iter().map(|(x, y)| format!("{},{}", pixel(x), pixel(y))).collect();
    points.dedup();
    points.join(" ")
}

/// Elements, one on each line. `more` is further attributes, which must hold no unescaped text of the user's.
#[derive(Default)]
pub struct Svg(pub String);

impl Svg {
    pub fn push(&mut self, element: impl Display) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.0, "{element}");
    }

    pub fn rectangle(&mut self, [(x0, y0), (x1, y1)]: [Point; 2], fill: Colour, more: &str) {
        let [x, y, width, height] = [x0.min(x1), y0.min(y1), (x1 - x0).abs(), (y1 - y0).abs()].map(pixel);
        self.push(format_args!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{fill}" {more}/>"#));
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, ink: Colour, width: f64, more: &str) {
        let points = listed(points);
        self.push(format_args!(
            r#"<polyline points="{points}" fill="none" stroke="{ink}" stroke-width="{width}" {more}/>"#
        ));
    }

    pub fn area(&mut self, outline: impl IntoIterator<Item = Point>, fill: Colour) {
        self.push(format_args!(r#"<polygon points="{}" fill="{fill}" opacity="0.7"/>"#, listed(outline)));
    }

    pub fn circle(&mut self, (x, y): Point, radius: f64, more: &str) {
        self.push(format_args!(r#"<circle cx="{}" cy="{}" r="{radius}" {more}/>"#, pixel(x), pixel(y)));
    }

    /// The text's middle is at the point's height.
    pub fn text(&mut self, (x, y): Point, Font { size, colour, anchor }: Font, text: &str) {
        let (x, y, text) = (pixel(x), pixel(y + 0.35 * size), escaped(text));
        self.push(format_args!(
            r#"<text x="{x}" y="{y}" font-size="{size}" fill="{colour}" text-anchor="{anchor}">{text}</text>"#
        ));
    }
}
