//! Turns the head-end's errors into gRPC statuses, with details that programs can read.

use std::time::Duration;

use smms_headend::Error;
use smms_model::Invalid;
use smms_store::StoreError;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, FieldViolation, StatusExt};

/// The queue of calls that is full holds less than this much work.
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Details travel in a header, in base64, and gRPC clients refuse headers above 8 KB.
const MAX_VIOLATION_BYTES: usize = 4500;

pub(crate) type Answer<T> = Result<tonic::Response<T>, Status>;

pub(crate) fn invalid(invalid: Invalid) -> Status {
    let details = ErrorDetails::with_bad_request_violation(&invalid.field, &invalid.cause);
    Status::with_error_details(Code::InvalidArgument, invalid.to_string(), details)
}

/// The one fault that stopped the reading of a file.
pub(crate) fn bad_file(fault: Invalid) -> Status {
    let details = ErrorDetails::with_bad_request_violation(&fault.field, &fault.cause);
    Status::with_error_details(
        Code::InvalidArgument,
        "Nothing was imported. The file has a problem.",
        details,
    )
}

pub(crate) fn overloaded(message: impl Into<String>) -> Status {
    retry_after(RETRY_AFTER, message)
}

pub(crate) fn retry_after(wait: Duration, message: impl Into<String>) -> Status {
    let details = ErrorDetails::with_retry_info(Some(wait));
    Status::with_error_details(Code::ResourceExhausted, message, details)
}

/// The call may or may not have been committed, which is what idempotency keys are for.
pub(crate) fn stopping() -> Status {
    Status::unavailable("The server is stopping, or starting again.")
}

pub(crate) fn from_error(error: Error) -> Status {
    match error {
        Error::Invalid(error) => invalid(error),
        Error::BadFile(file) => {
            let mut bytes = 0;
            let violations = file.problems.iter().map(|problem| {
                let column = problem.column.as_ref().map(|column| format!(", column {column}"));
                let field = format!("line {}{}", problem.line, column.unwrap_or_default());
                FieldViolation::new(field, &problem.cause)
            });
            let violations = violations.take_while(|violation| {
                bytes += violation.field.len() + violation.description.len() + 8;
                bytes <= MAX_VIOLATION_BYTES
            });
            let violations: Vec<FieldViolation> = violations.collect();
            let problems = match (file.count, violations.len()) {
                (1, _) => "a problem".to_owned(),
                (count, shown) if count == shown => format!("{count} problems"),
                (count, shown) => format!("{count} problems, of which these are the first {shown}"),
            };
            let message = format!("Nothing was imported. The file has {problems}.");
            let details = ErrorDetails::with_bad_request(violations);
            Status::with_error_details(Code::InvalidArgument, message, details)
        }
        Error::NotFound(message) => Status::not_found(message),
        Error::AlreadyExists(message) => Status::already_exists(message),
        Error::NotNow(message) => Status::failed_precondition(message),
        Error::Denied(message) => Status::permission_denied(message),
        Error::ClockBehind { .. } => Status::unavailable(error.to_string()),
        Error::Abandoned => Status::cancelled(error.to_string()),
        Error::Overloaded(message) => overloaded(message),
        Error::Store(error @ StoreError::BadCursor) => {
            invalid(Invalid::new(error).within("page_token"))
        }
        Error::Store(error @ (StoreError::Damaged { .. } | StoreError::DamagedState(_))) => {
            tracing::error!(%error, "The store is damaged.");
            Status::data_loss(error.to_string())
        }
        Error::Store(error) if error.passes() => Status::unavailable(error.to_string()),
        Error::Store(error @ (StoreError::BackingUp | StoreError::NotLocal)) => {
            Status::failed_precondition(error.to_string())
        }
        Error::Store(_) | Error::Broken | Error::Export(_) => Status::internal(error.to_string()),
    }
}
