//! A file that is named on the command line, or standard input.

use std::{
    fmt::Display,
    fs::File,
    io::{self, Read},
    path::Path,
};

use smms_fleetfile::BadFile;
use smms_mdff::Splitter;

use crate::{exit::Failure, table::number};

/// Puts a file's name before a problem in it, such as `line 14: ...`.
pub(crate) fn located(name: &str, problem: &str) -> String {
    format!("{name}{} {problem}", if problem.starts_with("line ") { "" } else { ":" })
}

/// Every problem of a file, one a line.
pub(crate) fn refuse_file(name: &str, bad: &BadFile) -> Failure {
    let problems = bad.to_string();
    let lines = problems.lines().map(|problem| located(name, problem));
    Failure::refused(Vec::from_iter(lines).join("\n"))
}

pub(crate) fn refuse(path: &Path, cause: impl Display) -> Failure {
    Failure::refused(located(&path.display().to_string(), &cause.to_string()))
}

/// In UTF-8 or UTF-16, with any line ends.
pub(crate) fn read_text(
    path: &Path,
    max_bytes: u64,
    kind: &'static str,
) -> Result<String, Failure> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes));
    if read.map_err(|cause| Failure::unreadable(path, &cause))? as u64 > max_bytes {
        return Err(refuse(path, format_args!("A {kind} file is at most {max_bytes} bytes.")));
    }
    let (mut lines, mut text) = (Splitter::new(&bytes[..], kind), String::new());
    loop {
        let number = lines.current().number + 1;
        if !lines.advance().map_err(|cause| refuse(path, format!("line {number}: {cause}")))? {
            return Ok(text);
        }
        // Names are ASCII, so another code page can only spoil a comment, or be refused.
        text += &String::from_utf8_lossy(lines.current().text);
        text.push('\n');
    }
}

pub(crate) struct Input {
    /// As messages name it.
    pub(crate) name: String,
    pub(crate) reader: Box<dyn Read + Send>,
}

impl Input {
    /// `-` is standard input.
    pub(crate) fn open(path: &Path) -> Result<Self, Failure> {
        if path == "-" {
            return Ok(Self { name: "standard input".into(), reader: Box::new(io::stdin()) });
        }
        let file = File::open(path).map_err(|cause| Failure::unreadable(path, &cause))?;
        Ok(Self { name: path.display().to_string(), reader: Box::new(file) })
    }

    /// Reads a table, or refuses it with every problem.
    pub(crate) fn read<T>(
        path: &Path,
        parse: impl FnOnce(Box<dyn Read + Send>) -> Result<T, BadFile>,
    ) -> Result<T, Failure> {
        let Self { name, reader } = Self::open(path)?;
        parse(reader).map_err(|bad| refuse_file(&name, &bad))
    }

    /// All of it, if it is no larger than `what`, such as `An image`, can be.
    pub(crate) fn whole(&mut self, max_bytes: usize, what: &str) -> Result<Vec<u8>, Failure> {
        let mut bytes = Vec::new();
        let read = self.reader.by_ref().take(max_bytes as u64 + 1).read_to_end(&mut bytes);
        if read.map_err(|cause| Failure::unreadable(Path::new(&self.name), &cause))? > max_bytes {
            let (name, most) = (&self.name, number(max_bytes as u64));
            return Err(Failure::refused(format!(
                "{name} is too large. {what} is at most {most} bytes."
            )));
        }
        Ok(bytes)
    }
}
