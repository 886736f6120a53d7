//! Keeps one copy of each value, so that a plan for a million meters holds a few hundred.

use std::{hash::Hash, sync::Arc};

use rustc_hash::FxHashSet;

pub(crate) struct Shared<T>(FxHashSet<Arc<T>>);

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self(FxHashSet::default())
    }
}

impl<T: Eq + Hash> Shared<T> {
    pub(crate) fn share(&mut self, value: T) -> Arc<T> {
        if let Some(kept) = self.0.get(&value) {
            return Arc::clone(kept);
        }
        let kept = Arc::new(value);
        self.0.insert(Arc::clone(&kept));
        kept
    }
}
