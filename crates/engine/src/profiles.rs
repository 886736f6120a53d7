//! One copy of each profile that a share's meters have.

use std::{collections::BTreeSet, sync::Arc};

use rustc_hash::FxHashMap;
use smms_model::{Profile, ProfileId};

#[derive(Debug)]
struct Kept {
    profile: Arc<Profile>,
    users: u32,
}

#[derive(Debug)]
pub(crate) struct Profiles {
    /// By id. The first is the empty one, which is neither counted nor stored.
    kept: Vec<Option<Kept>>,
    ids: FxHashMap<Arc<Profile>, ProfileId>,
    free: Vec<ProfileId>,
    /// Those that are new, or may have lost their last user.
    changed: BTreeSet<ProfileId>,
}

impl Default for Profiles {
    fn default() -> Self {
        let (kept, ids, free, changed) = Default::default();
        let mut profiles = Self { kept, ids, free, changed };
        profiles.load(ProfileId(0), Arc::default());
        profiles
    }
}

impl Profiles {
    pub(crate) fn load(&mut self, id: ProfileId, profile: Arc<Profile>) {
        if self.kept.len() <= id.0 as usize {
            self.kept.resize_with(id.0 as usize + 1, || None);
        }
        self.ids.insert(Arc::clone(&profile), id);
        self.kept[id.0 as usize] = Some(Kept { profile, users: 0 });
    }

    pub(crate) fn forget(&mut self, id: ProfileId) {
        if let Some(kept) =
            self.kept.get_mut(id.0 as usize).filter(|_| id.0 != 0).and_then(Option::take)
        {
            self.ids.remove(&kept.profile);
        }
    }

    /// The same profiles, as if they had just been loaded.
    pub(crate) fn uncounted(&self) -> Self {
        let mut copy = Self::default();
        for (id, kept) in (0..).map(ProfileId).zip(&self.kept) {
            kept.iter().for_each(|it| copy.load(id, Arc::clone(&it.profile)));
        }
        copy
    }

    /// Call once all are loaded.
    pub(crate) fn find_free(&mut self) {
        let places = (0..).map(ProfileId).zip(&self.kept);
        self.free = places.filter(|(_, kept)| kept.is_none()).map(|(id, _)| id).collect();
    }

    pub(crate) fn get(&self, id: ProfileId) -> &Arc<Profile> {
        let kept = |id: u32| self.kept.get(id as usize)?.as_ref();
        &kept(id.0).or_else(|| kept(0)).expect("the empty profile is always kept").profile
    }

    pub(crate) fn intern(&mut self, profile: Profile) -> ProfileId {
        if let Some(id) = self.ids.get(&profile) {
            return *id;
        }
        let id = self.free.pop().unwrap_or(ProfileId(self.kept.len() as u32));
        self.load(id, Arc::new(profile));
        self.changed.insert(id);
        id
    }

    /// One meter goes from the first profile to the second.
    pub(crate) fn pass(&mut self, from: ProfileId, to: ProfileId) {
        if let Some(kept) = self.counted(to) {
            kept.users += 1;
        }
        if let Some(kept) = self.counted(from) {
            kept.users = kept.users.saturating_sub(1);
            if kept.users == 0 {
                self.changed.insert(from);
            }
        }
    }

    fn counted(&mut self, id: ProfileId) -> Option<&mut Kept> {
        self.kept.get_mut(id.0 as usize).filter(|_| id.0 != 0)?.as_mut()
    }

    pub(crate) fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    /// The profiles to store, each with whether it is still in use.
    pub(crate) fn take_changed(&mut self) -> Vec<(ProfileId, Arc<Profile>, bool)> {
        let mut writes = Vec::new();
        for id in std::mem::take(&mut self.changed) {
            let place = &mut self.kept[id.0 as usize];
            let Some(Kept { profile, users }) = place else { continue };
            writes.push((id, Arc::clone(profile), *users > 0));
            if *users == 0 {
                self.ids.remove(profile);
                self.free.push(id);
                *place = None;
            }
        }
        writes
    }
}
