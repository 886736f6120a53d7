//! The journal as an audit log: what each entry states, the hash chain over those
//! statements, and refusals. `docs/audit.md` has the canonical form.

mod account;
mod chain;
mod refusal;
mod statement;
mod verifier;
mod view;

pub use account::{Account, MAX_NAMED, Outcome};
pub use chain::{ChainHash, Head};
pub use refusal::{Refusal, Repeats};
pub use statement::Statement;
pub use verifier::{Fault, FaultKind, Verification, Verifier};
pub use view::{AuditFilter, AuditView};
