//! How a command ends: its exit status and, if it failed, why.

use std::{error::Error, fmt, io, iter, path::Path, process::ExitCode};

use serde_json::{Value, json};
use smms_model::Invalid;
use smms_rpc::ConnectError;
use tonic::{Code, Status};
use tonic_types::{FieldViolation, StatusExt};

/// `Ok` once a command has printed its result, good or bad. `Err` if it has none to print.
pub(crate) type Outcome = Result<Exit, Failure>;

/// The exit statuses that scripts rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    /// A failed outcome or verdict, or no answer from the server.
    Failed = 1,
    /// Input that was refused, here or by the server.
    Refused = 2,
}

impl Exit {
    pub(crate) fn success_if(good: bool) -> Self {
        if good { Self::Success } else { Self::Failed }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Why a command could not do its job.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) exit: Exit,
    message: String,
    violations: Vec<FieldViolation>,
    file: Option<String>,
    command_id: Option<String>,
}

impl Failure {
    pub(crate) fn failed(message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self { exit: Exit::Failed, message, violations: Vec::new(), file: None, command_id: None }
    }

    pub(crate) fn refused(message: impl fmt::Display) -> Self {
        Self { exit: Exit::Refused, ..Self::failed(message) }
    }

    pub(crate) fn unreadable(path: &Path, cause: &io::Error) -> Self {
        Self::refused(format!("Cannot read {}: {cause}.", path.display()))
    }

    /// Names the file that the violations are in.
    pub(crate) fn in_file(self, name: &str) -> Self {
        Self { file: Some(name.to_owned()), ..self }
    }

    /// Adds a sentence on what to do next.
    pub(crate) fn advising(self, advice: impl fmt::Display) -> Self {
        Self { message: format!("{}\n{advice}", self.message), ..self }
    }

    /// For a failure after a command was accepted, so that the caller does not send it again.
    pub(crate) fn after_accepting(self, id: &str) -> Self {
        let advice = format!("Command {id} stands. Follow it with `smms command watch {id}`.");
        Self { command_id: Some(id.to_owned()), ..self.advising(advice) }
    }

    pub(crate) fn json(&self) -> Value {
        let mut value = json!({ "error": self.to_string() });
        if !self.violations.is_empty() {
            let violation = |it: &FieldViolation| json!({ "file": self.file, "field": it.field, "description": it.description });
            value["violations"] = self.violations.iter().map(violation).collect();
        }
        if let Some(id) = &self.command_id {
            value["id"] = json!(id);
        }
        value
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        for FieldViolation { field, description, .. } in &self.violations {
            match (&self.file, field.as_str()) {
                (Some(file), "") => write!(f, "\n{file}: {description}")?,
                (Some(file), _) => write!(f, "\n{file} {field}: {description}")?,
                (None, _) if self.message.contains(description) => {}
                (None, "") => write!(f, "\n{description}")?,
                (None, _) => write!(f, "\n{field}: {description}")?,
            }
        }
        Ok(())
    }
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        // Only a status that was made on this side of the connection has a source.
        if let Some(cause) = iter::successors(status.source(), |&it| it.source()).last() {
            return Self::failed(format!("The connection to the server broke: {cause}."));
        }
        let exit = match status.code() {
            Code::InvalidArgument
            | Code::NotFound
            | Code::AlreadyExists
            | Code::OutOfRange
            | Code::FailedPrecondition
            | Code::Unauthenticated
            | Code::PermissionDenied => Exit::Refused,
            _ => Exit::Failed,
        };
        let said = Some(status.message()).filter(|message| !message.is_empty());
        let violations = status.get_details_bad_request().map(|bad| bad.field_violations);
        Self {
            exit,
            violations: violations.unwrap_or_default(),
            ..Self::failed(said.unwrap_or(status.code().description()))
        }
    }
}

impl From<ConnectError> for Failure {
    fn from(error: ConnectError) -> Self {
        if error.is_bad_input() { Self::refused(error) } else { Self::failed(error) }
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::refused(invalid)
    }
}

#[cfg(test)]
mod tests {
    use tonic_types::ErrorDetails;

    use super::*;

    #[test]
    fn refused_input_exits_2_and_a_failing_server_exits_1() {
        let exit = |code| Failure::from(Status::new(Code::from_i32(code), "")).exit as u8;
        let refused: Vec<i32> = (1..=16).filter(|code| exit(*code) == 2).collect();
        assert_eq!(refused, [3, 5, 6, 7, 9, 11, 16]);
        assert_eq!(exit(Code::Unavailable as i32), 1);
        assert_eq!(Failure::from(ConnectError::NoServer { folder: "d".into() }).exit as u8, 1);
        assert_eq!(Failure::from(ConnectError::BadCa).exit as u8, 2);
    }

    #[test]
    fn every_violation_is_shown_with_its_file() {
        let mut details = ErrorDetails::new();
        details.add_bad_request_violation("line 14, column nmi", "Too short.");
        details.add_bad_request_violation("line 15", "Too few cells.");
        let status = Status::with_error_details(Code::InvalidArgument, "2 bad rows.", details);
        let failure = Failure::from(status).in_file("fleet.csv");
        assert_eq!(
            failure.to_string(),
            "2 bad rows.\nfleet.csv line 14, column nmi: Too short.\nfleet.csv line 15: Too few cells."
        );
        assert_eq!(failure.json()["violations"][1]["field"], "line 15");
    }
}
