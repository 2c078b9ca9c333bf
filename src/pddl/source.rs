//! Input files: the one place where bytes become text.

use super::{Diagnostic, Severity};
use std::io::Read;
use std::path::Path;

/// The largest input file, in bytes.
pub const MAX_FILE_BYTES: usize = 64 << 20;

const ESCAPE: char = '\u{1b}';

/// A range of bytes in one of a list of sources.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: u8,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(file: u8, start: usize, end: usize) -> Self {
        Self { file, start: start as u32, end: end as u32 }
    }
}

/// The text of a domain, problem, plan or table, with a name for messages.
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) name: String,
    /// Lines end in LF.
    pub(crate) text: String,
    /// What was wrong with the bytes, and at which offset of the text.
    fault: Option<(Severity, String, usize)>,
}

impl Source {
    /// Text that is already decoded.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        Self::from_bytes(name, text.as_bytes())
    }

    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Other bytes are read as Latin-1. A terminal's
    /// colour codes are dropped.
    pub fn from_bytes(name: impl Into<String>, bytes: &[u8]) -> Self {
        let name = name.into();
        if bytes.len() > MAX_FILE_BYTES {
            let message = format!("the file is larger than the limit of {} MB", MAX_FILE_BYTES >> 20);
            return Self { name, text: String::new(), fault: Some((Severity::Error, message, 0)) };
        }
        let (text, doubt) = decode(bytes);
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
        let text = if text.contains(ESCAPE) { without_colour(&text) } else { text };
        let fault = if let Some(offset) = text.find('\0') {
            Some((Severity::Error, "this is not a text file in UTF-8, UTF-16 or Latin-1".to_owned(), offset))
        } else {
            let offset = || text.find(|c: char| !c.is_ascii()).unwrap_or(0);
            doubt.map(|message| (Severity::Warning, message.to_owned(), offset()))
        };
        Self { name, text, fault }
    }

    /// Columns of numbers under their headings, as the text of a table. NaN, or the end of a short column, is an empty cell.
    pub fn from_columns(name: impl Into<String>, columns: &[(&str, &[f64])]) -> Self {
        let headings: Vec<String> =
            columns.iter().map(|column| format!("\"{}\"", column.0.replace('"', "\"\""))).collect();
        let mut lines = vec![headings.join(",")];
        for row in 0..columns.iter().map(|column| column.1.len()).max().unwrap_or(0) {
            let cell = |column: &(&str, &[f64])| {
                column.1.get(row).filter(|value| !value.is_nan()).map_or(String::new(), |value| format!("{value:?}"))
            };
            lines.push(columns.iter().map(cell).collect::<Vec<_>>().join(","));
        }
        Self::new(name, &lines.join("\n"))
    }

    /// Reads and decodes a file.
    pub fn open(path: &Path) -> std::io::Result<Self> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(Self::from_bytes(path.display().to_string(), &bytes))
    }

    /// The decoded text, with LF line ends.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether the bytes were sound UTF-8 or UTF-16, so that no character of the text is a guess.
    pub fn is_unicode(&self) -> bool {
        self.fault.is_none()
    }

    /// Reports any fault in the bytes, and says whether the text is worth reading.
    pub(crate) fn readable(&self, file: u8, diagnostics: &mut Vec<Diagnostic>) -> bool {
        let Some((severity, message, offset)) = &self.fault else { return true };
        diagnostics.push(Diagnostic::new(*severity, Span::new(file, *offset, *offset), message));
        *severity == Severity::Warning
    }

    /// The text of a span on one line, without comments, and cut short if it is long.
    pub(crate) fn excerpt(&self, span: Span) -> String {
        let lines = self.text[span.start as usize..span.end as usize].lines();
        let words = lines.flat_map(|line| line.split(';').next().unwrap_or("").split_whitespace());
        let text = words.take(200).collect::<Vec<_>>().join(" ").replace(" )", ")");
        match text.char_indices().nth(160) {
            Some((cut, _)) => format!("{} ...", &text[..cut]),
            None => text,
        }
    }
}

/// The text without the escape sequences that colour a terminal, or move its cursor.
fn without_colour(text: &str) -> String {
    let mut pieces = text.split(ESCAPE);
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let after_code = piece.strip_prefix('[').and_then(|code| {
            let ending = code.trim_start_matches(|c: char| c.is_ascii_digit() || ";:?".contains(c));
            ending.strip_prefix(|c: char| c.is_ascii_alphabetic())
        });
        // `tput sgr0` also selects the character set, with `(B`.
        match after_code.or(piece.strip_prefix("(B")) {
            Some(rest) => plain += rest,
            None => plain.extend([ESCAPE].into_iter().chain(piece.chars())),
        }
    }
    plain
}

/// The text, and a warning if any of it is a guess.
fn decode(bytes: &[u8]) -> (String, Option<&'static str>) {
    let (encoding, skip) = encoding_rs::Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (encoding_rs::UTF_16LE, 0),
        [0, 1..=255, ..] => (encoding_rs::UTF_16BE, 0),
        _ => (encoding_rs::UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[skip..]);
    if malformed && encoding == encoding_rs::UTF_8 {
        let text = encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes[skip..]).0;
        return (text.into_owned(), Some("the file is not UTF-8, so it is read as Latin-1"));
    }
    (text.into_owned(), malformed.then_some("the file is UTF-16, with bytes that stand for no character"))
}
