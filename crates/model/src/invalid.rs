//! The error for a value that cannot be what it claims to be.

use std::fmt::Display;

/// Enough of a bad value to recognise it, and too little to flood a log.
const QUOTED_CHARS: usize = 40;

/// A refused value: which field, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}{}{cause}", if field.is_empty() { "" } else { ": " })]
pub struct Invalid {
    /// The path of the field, such as `target.nmis[3]`. Empty if not known.
    pub field: String,
    pub cause: String,
}

impl Invalid {
    pub fn new(cause: impl Display) -> Self {
        Self { field: String::new(), cause: cause.to_string() }
    }

    /// Places the fault within `field`.
    #[must_use]
    pub fn within(mut self, field: impl Display) -> Self {
        let dot = if self.field.is_empty() { "" } else { "." };
        self.field = format!("{field}{dot}{}", self.field);
        self
    }
}

/// Outside text as an error message shows it: short, quoted, with no control characters.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(QUOTED_CHARS).collect();
    let cut = if shown.len() < text.len() { "…" } else { "" };
    format!("\"{}{cut}\"", shown.escape_debug())
}
