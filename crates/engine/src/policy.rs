//! What a load test can turn off, to show that the levels depend on it.

use smms_model::Priority;

/// A server always runs with the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    /// If not, work that gets no answer is not tried again.
    pub retries: bool,
    /// If not, all work is alike and may fill every slot. The background, which is there
    /// first, then goes first.
    pub priorities: bool,
}

impl Policy {
    /// What a command gets that asks for `asked`.
    pub const fn priority(self, asked: Priority) -> Priority {
        if self.priorities { asked } else { Priority::Normal }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self { retries: true, priorities: true }
    }
}
