//! A file that is named on the command line, or standard input.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use crate::exit::Failure;

/// Puts a file's name before a problem in it, such as `line 14: ...`.
pub(crate) fn located(name: &str, problem: &str) -> String {
    format!("{name}{} {problem}", if problem.starts_with("line ") { "" } else { ":" })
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
}
