//! Verifying the audit log in the store.

use smms_model::{
    Caller, Sequence,
    audit::{FaultKind, Head, Statement, Verification, Verifier},
};

use crate::{Error, Queries, audit::sees_everything, error::Result};

impl Queries {
    /// Reads the journal as it is stored, until it has caught up with its end.
    pub fn verify_audit(
        &self,
        caller: &Caller,
        kept: Option<Head>,
        abandoned: &dyn Fn() -> bool,
    ) -> Result<Verification> {
        if !sees_everything(caller) {
            return Err(Error::Denied(format!(
                "{caller} may not verify the audit log. Only the operator and AEMO see all of it."
            )));
        }
        let mut verifier = Verifier::new(Head::default(), kept, false);
        let mut next = Some(0);
        while let Some(from) = next
            && let Some((filed, entries)) = self.store.journal_piece(Sequence(from))?
        {
            if abandoned() {
                return Err(Error::Abandoned);
            }
            let (filed, last) = filed.into_inner();
            next = last.0.checked_add(1);
            let Some(entries) = entries else {
                verifier.unreadable(&format!("What is stored as entry {filed}"), "it is damaged");
                continue;
            };
            if let Some(first) = entries.first().filter(|first| first.sequence < filed) {
                let first = first.sequence;
                let description = format!("Entry {first} is stored as entry {filed}.");
                verifier.fault(FaultKind::Reordered, first.0, description);
            }
            for entry in &entries {
                verifier.check(&Statement::of(entry));
                // The statement has one caller and one time, and a command has them again.
                if entry
                    .command()
                    .is_some_and(|it| it.sender != entry.caller || it.accepted != entry.time)
                {
                    let sequence = entry.sequence;
                    let description = format!(
                        "Entry {sequence} was altered: its command has another sender or time."
                    );
                    verifier.fault(FaultKind::Altered, sequence.0, description);
                }
            }
        }
        Ok(verifier.finish())
    }
}
