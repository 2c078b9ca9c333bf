//! Tables of numbers, as spreadsheets save them: with any usual separator and decimal mark, and with rows above the header.

use super::{Diagnostic, Severity, Source, Span};

/// In the order in which they are tried.
const SEPARATORS: [u8; 4] = *b"\t;|,";

pub struct Cell {
    pub text: String,
    pub span: Span,
}

pub struct Sheet {
    /// The rows above the first that begins with a number. The header is one of them.
    pub above: Vec<Vec<Cell>>,
    /// No row is empty, or ends in an empty cell.
    pub rows: Vec<Vec<Cell>>,
    separator: u8,
    /// The decimal mark, if some number shows which it is.
    mark: Option<char>,
}

fn fault(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Severity::Error, span, message)
}

fn split(text: &str, file: u8, separator: u8) -> Vec<Vec<Cell>> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator).has_headers(false).flexible(true).comment(Some(b'#'));
    let cells = |record: csv::StringRecord| {
        let mut offset = record.position().map_or(0, |position| position.byte() as usize);
        while text[offset..].starts_with(['\n', '#']) {
            offset += text[offset..].find('\n').map_or(text.len() - offset, |end| end + 1);
        }
        let mut cell = |field: &str| {
            // A field that had quotes in it is not in the text as it is, so only its start is sought.
            let start = field.trim().split('"').next().unwrap_or_default();
            let at = offset + text[offset..].find(start).unwrap_or(0);
            offset = at + start.len();
            Cell { text: field.trim().to_owned(), span: Span::new(file, at, offset) }
        };
        let mut row: Vec<Cell> = record.iter().map(&mut cell).collect();
        row.truncate(row.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1));
        row
    };
    reader.from_reader(text.as_bytes()).records().flatten().map(cells).filter(|row| !row.is_empty()).collect()
}

/// Whether some digits are in groups of three, after a first of up to three that is not zero.
fn is_grouped(digits: &str, is_mark: impl Fn(char) -> bool) -> bool {
    let mut groups = digits.trim_start_matches(['-', '+', '\u{2212}']).split(is_mark);
    let first = groups.next().filter(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    first.is_some() && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
}

fn other(mark: char) -> char {
    if mark == ',' { '.' } else { ',' }
}

/// The value of a text under one decimal mark. The other mark, a space or an apostrophe may part thousands.
fn parse(text: &str, mark: char) -> Option<f64> {
    let (whole, rest) = text.split_at(text.find([mark, 'e', 'E']).unwrap_or(text.len()));
    let parts_thousands = |c: char| c == other(mark) || c.is_whitespace() || c == '\'' || c == '\u{2019}';
    (!whole.contains(parts_thousands) || is_grouped(whole, parts_thousands)).then_some(())?;
    (!rest.contains(other(mark))).then_some(())?;
    let plain = whole.replace(parts_thousands, "") + &rest.replace(mark, ".");
    plain.replace('\u{2212}', "-").parse().ok().filter(|value: &f64| value.is_finite())
}

impl Cell {
    pub fn is_number(&self) -> bool {
        parse(&self.text, '.').or_else(|| parse(&self.text, ',')).is_some()
    }
}

/// The only decimal mark under which a text is a number.
fn shown_mark(text: &str) -> Option<char> {
    match (parse(text, '.'), parse(text, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

impl Sheet {
    pub fn read(source: &Source, file: u8) -> Result<Self, Diagnostic> {
        let mut remarks = Vec::new();
        if !source.readable(file, &mut remarks) {
            return Err(remarks.remove(0));
        }
        let mut refusal =
            fault(Span::new(file, 0, 0), "expected a header of two columns or more, and rows of numbers under it");
        for separator in SEPARATORS {
            let mut above = split(&source.text, file, separator);
            let Some(header) = above.iter().position(|row| row.len() > 1) else { continue };
            let begins = |row: &Vec<Cell>| row[0].is_number();
            let Some(first) = above[header + 1..].iter().position(begins).map(|later| header + 1 + later) else {
                if let Some(row) = above[header + 1..].iter().find(|row| row[1..].iter().any(Cell::is_number)) {
                    let message = format!(
                        "`{}` is not a number; a date or a time of day has to be given in the model's unit",
                        row[0].text
                    );
                    refusal = fault(row[0].span, message);
                }
                continue;
            };
            let rows = above.split_off(first);
            if rows.iter().any(|row| row.len() > 1) {
                return Ok(Self {
                    mark: Self::find_mark(
                        above.last().into_iter().filter(|header| header[1..].iter().all(Cell::is_number)).chain(&rows),
                    )?,
                    above,
                    rows,
                    separator,
                });
            }
        }
        Err(refusal)
    }

    fn find_mark<'r>(rows: impl Iterator<Item = &'r Vec<Cell>>) -> Result<Option<char>, Diagnostic> {
        let mut shown = rows.flatten().filter_map(|cell| Some((cell, shown_mark(&cell.text)?)));
        let Some((first, mark)) = shown.next() else { return Ok(None) };
        match shown.find(|one| one.1 != mark) {
            Some((cell, _)) => Err(fault(
                cell.span,
                format!("`{}` has another decimal mark than `{}` before it", cell.text, first.text),
            )),
            None => Ok(Some(mark)),
        }
    }

    pub fn number(&self, cell: &Cell) -> Result<f64, Diagnostic> {
        // Without a sign to the contrary, semicolons go with decimal commas, and other separators with points.
        let mark = self.mark.unwrap_or(if self.separator == b';' { ',' } else { '.' });
        match parse(&cell.text, mark) {
            None => Err(fault(cell.span, format!("`{}` is not a number", cell.text))),
            Some(_) if self.mark.is_none() && cell.text.contains(other(mark)) => {
                let message = format!(
                    "no number in the file shows whether `{}` in `{}` marks decimals or thousands",
                    other(mark),
                    cell.text
                );
                Err(fault(cell.span, message))
            }
            Some(value) => Ok(value),
        }
    }

    /// Refuses a row with more cells than its header has.
    pub fn check_width(&self, row: &[Cell], width: usize) -> Result<(), Diagnostic> {
        let Some(cell) = row.iter().skip(width).find(|cell| !cell.text.is_empty()) else { return Ok(()) };
        let mut fault = fault(cell.span, format!("this row has {} cells, and the header has {width}", row.len()));
        fault.help = (self.separator == b',').then(|| "decimal commas need quotes, or another separator".to_owned());
        Err(fault)
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn thousands_are_parted_only_in_threes() {
        assert_eq!(parse("1.234,5", ','), Some(1234.5));
        assert_eq!(parse("\u{2212}1\u{a0}234,5", ','), Some(-1234.5));
        assert_eq!(parse("12'345.5e-1", '.'), Some(1234.55));
        assert_eq!(parse("1,5E+03", ','), Some(1500.0));
        for text in ["1,23", "0,123", "1 2", "1.2.3", "1.5,0", "nan", "inf", "1e999", "5%", ""] {
            assert_eq!(parse(text, '.'), None, "{text}");
        }
    }
}
