//! What a participant keeps under a name of its own: its schedules and its subscriptions.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{Caller, Name, Sequence};

use crate::{
    Error,
    error::{Result, invalid},
};

/// A schedule or a subscription.
pub(crate) trait Owned {
    const NOUN: &'static str;
    /// So that no participant can leave the others without room.
    const MOST_OF_AN_OWNER: usize;

    fn id(&self) -> Sequence;
    fn owner(&self) -> &Caller;
    fn name(&self) -> &Name;

    /// Another role of the same participant has other rights, and must not borrow these.
    fn is_seen_by(&self, caller: &Caller) -> bool {
        caller.scope.is_fleet() || caller.scope == self.owner().scope
    }
}

/// By its id, or by the name of one of the caller's own. The operator can also name a participant's.
pub(crate) fn find<T: Owned>(
    all: &BTreeMap<Sequence, Arc<T>>,
    caller: &Caller,
    which: &str,
) -> Result<Arc<T>> {
    let is_named = |it: &&Arc<T>| {
        it.is_seen_by(caller) && it.name().as_str().eq_ignore_ascii_case(which.trim())
    };
    let named = Vec::from_iter(all.values().filter(is_named));
    let own = named.iter().find(|it| it.owner().scope == caller.scope);
    let found = match which.trim().parse() {
        Ok(id) => all.get(&Sequence(id)).filter(|it| it.is_seen_by(caller)),
        Err(_) if own.is_none() && named.len() > 1 => {
            let (count, noun) = (named.len(), T::NOUN);
            return invalid(
                "id",
                format!("{count} participants have a {noun} of that name. Give its id."),
            );
        }
        Err(_) => own.or(named.first()).copied(),
    };
    let unknown = || format!("You have no {} {}.", T::NOUN, smms_model::quoted(which));
    found.cloned().ok_or_else(|| Error::NotFound(unknown()))
}

/// Refuses a new or changed one whose name is taken, or for which there is no room.
pub(crate) fn check_place<T: Owned>(all: &BTreeMap<Sequence, Arc<T>>, it: &T) -> Result<()> {
    let (name, noun) = (it.name(), T::NOUN);
    if name.as_str().bytes().all(|byte| byte.is_ascii_digit()) {
        return invalid("name", "A number would be taken for an id. Put a letter in it.");
    }
    let mut others = all
        .values()
        .filter(|other| other.owner().scope == it.owner().scope && other.id() != it.id());
    if others.clone().count() >= T::MOST_OF_AN_OWNER {
        return Err(Error::NotNow(format!(
            "{} {noun}s are the limit. Delete some.",
            T::MOST_OF_AN_OWNER
        )));
    }
    match others.find(|other| other.name().as_str().eq_ignore_ascii_case(name.as_str())) {
        Some(other) => {
            Err(Error::AlreadyExists(format!("The name {name} is that of {noun} {}.", other.id())))
        }
        None => Ok(()),
    }
}
