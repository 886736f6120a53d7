//! Wakes the streams that follow a command when its progress is committed, and those that
//! follow the events.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use smms_model::CommandId;
use smms_store::Batch;
use tokio::sync::watch;

#[derive(Clone, Default)]
pub(crate) struct Watchers {
    commands: Arc<Mutex<BTreeMap<CommandId, watch::Sender<()>>>>,
    events: watch::Sender<()>,
}

pub(crate) struct Watch {
    watchers: Watchers,
    command: CommandId,
    changes: watch::Receiver<()>,
}

impl Watchers {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<CommandId, watch::Sender<()>>> {
        self.commands.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn watch(&self, command: CommandId) -> Watch {
        let changes = self.lock().entry(command).or_default().subscribe();
        Watch { watchers: self.clone(), command, changes }
    }

    /// It changes when events are committed.
    pub(crate) fn watch_events(&self) -> watch::Receiver<()> {
        self.events.subscribe()
    }

    pub(crate) fn committed(&self, batch: &Batch) {
        let has_events = batch.shares.iter().any(|share| !share.events.is_empty());
        self.wake(
            has_events,
            batch.shares.iter().flat_map(|share| &share.progress).map(|it| it.command),
        );
    }

    pub(crate) fn wake(&self, has_events: bool, commands: impl Iterator<Item = CommandId>) {
        if has_events {
            self.events.send_replace(());
        }
        let watched = self.lock();
        for changed in commands.filter_map(|command| watched.get(&command)) {
            changed.send_replace(());
        }
    }
}

impl Watch {
    /// Returns once the command has changed since the last call.
    pub(crate) async fn changed(&mut self) {
        // The sender stays in the map for as long as this receiver lives.
        let _ = self.changes.changed().await;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watched = self.watchers.lock();
        // The receiver goes under the lock, so that two last watchers cannot each see the other.
        drop(std::mem::replace(&mut self.changes, watch::channel(()).1));
        if watched.get(&self.command).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.command);
        }
    }
}
