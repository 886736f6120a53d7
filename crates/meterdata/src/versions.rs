//! Which version of a day counts.

use smms_model::StoredDay;

/// Folds the versions of one meter's day, given oldest first, so that each channel is the latest
/// that holds it. The result has the last version's number and commit time.
pub fn latest(versions: impl IntoIterator<Item = StoredDay>) -> Option<StoredDay> {
    versions.into_iter().reduce(|earlier, mut later| {
        let replacements = std::mem::replace(&mut later.data.channels, earlier.data.channels);
        let channels = &mut later.data.channels;
        for channel in replacements {
            match channels.iter_mut().find(|held| held.suffix() == channel.suffix()) {
                Some(held) => *held = channel,
                None => channels.push(channel),
            }
        }
        later
    })
}
