//! A function's table, from the rows of a sheet: argument and value; two arguments and a value; or a grid, whose header has
//! the second arguments.

use crate::pddl::{Cell, Diagnostic, Severity, Sheet, Source};
use crate::task::Table;

struct Entry<'c> {
    arguments: [f64; 2],
    value: f64,
    cell: &'c Cell,
}

fn fault(cell: &Cell, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Severity::Error, cell.span, message)
}

/// The entries, and whether they have two arguments.
fn entries(sheet: &Sheet) -> Result<(Vec<Entry<'_>>, bool), Diagnostic> {
    let header = sheet.above.iter().rfind(|row| row.len() > 1).map_or(&[][..], Vec::as_slice);
    let is_numeric = |cells: &[Cell]| cells.iter().all(Cell::is_number);
    let is_grid = header.len() > 2 && is_numeric(&header[1..]) && !header[0].is_number();
    // A faulty first row of values looks like a header.
    let is_second_header = sheet.above.iter().filter(|row| row.len() == header.len()).count() > 1;
    if header.iter().any(Cell::is_number) && (!is_grid || is_second_header) {
        header.iter().try_for_each(|cell| sheet.number(cell).map(drop))?;
    }
    // Without a header, the first row of numbers has been taken for one.
    let rows = is_numeric(header).then_some(header).into_iter().chain(sheet.rows.iter().map(Vec::as_slice));
    if let Some(cell) = header.get(3).filter(|_| !is_grid) {
        return Err(fault(
            cell,
            "a table has two or three columns, or else is a grid with numbers in its header after the first cell",
        ));
    }
    let mut entries = Vec::new();
    for row in rows {
        sheet.check_width(row, header.len())?;
        if row.len() < header.len() {
            return Err(fault(&row[row.len() - 1], "a value is missing after this one"));
        }
        for (at, cell) in row.iter().enumerate().skip(if is_grid { 1 } else { row.len() - 1 }) {
            let second = if is_grid {
                sheet.number(&header[at])?
            } else if at == 2 {
                sheet.number(&row[1])?
            } else {
                0.0
            };
            entries.push(Entry {
                arguments: [sheet.number(&row[0])? + 0.0, second + 0.0],
                value: sheet.number(cell)?,
                cell,
            });
        }
    }
    Ok((entries, header.len() > 2))
}

pub fn read(source: &Source) -> Result<Table, Diagnostic> {
    let sheet = Sheet::read(source, 0)?;
    let (mut entries, has_two) = entries(&sheet)?;
    entries.sort_by(|a, b| a.arguments[0].total_cmp(&b.arguments[0]).then(a.arguments[1].total_cmp(&b.arguments[1])));
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].arguments == pair[1].arguments) {
        return Err(fault(pair[1].cell, "an earlier value has the same arguments"));
    }
    let [first, second] = [0, 1].map(|by| {
        let mut axis: Vec<f64> = entries.iter().map(|entry| entry.arguments[by]).collect();
        axis.sort_by(f64::total_cmp);
        axis.dedup();
        axis
    });
    if let Some(row) = entries.chunk_by(|a, b| a.arguments[0] == b.arguments[0]).find(|row| row.len() < second.len()) {
        let missing = second.iter().find(|&&y| row.iter().all(|entry| entry.arguments[1] != y)).unwrap_or(&0.0);
        return Err(fault(row[0].cell, format!("the table has no value for {} and {missing}", row[0].arguments[0])));
    }
    Ok(Table::new(first, has_two.then_some(second), entries.iter().map(|entry| entry.value).collect()))
}
