//! The blocks that a worker keeps between tasks.

use std::collections::HashMap;

use crate::{Digest, Object};

/// Content names a block where it is known, so that two runs can share a warm worker safely.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Name {
    Content(Digest),
    Key(String),
}

impl Name {
    fn of(object: &Object) -> Self {
        object.digest.map_or_else(|| Self::Key(object.key.clone()), Self::Content)
    }
}

struct Entry<H> {
    handle: H,
    bytes: u64,
    /// When it was last used; `None` if it is pinned, because no other copy exists.
    last_used: Option<u64>,
}

/// Handles of loaded blocks: pinned ones, and a least-recently-used cache of bounded size.
pub(crate) struct Residents<H> {
    entries: HashMap<Name, Entry<H>>,
    capacity_bytes: u64,
    cached_bytes: u64,
    uses: u64,
}

impl<H> Residents<H> {
    pub fn new(capacity_bytes: u64) -> Self {
        Self { entries: HashMap::new(), capacity_bytes, cached_bytes: 0, uses: 0 }
    }

    pub fn get(&self, object: &Object) -> Option<&H> {
        self.entries.get(&Name::of(object)).map(|entry| &entry.handle)
    }

    /// Marks `object` as just used, and says whether it is here.
    pub fn touch(&mut self, object: &Object) -> bool {
        self.uses += 1;
        let entry = self.entries.get_mut(&Name::of(object));
        entry.map(|entry| entry.last_used = entry.last_used.and(Some(self.uses))).is_some()
    }

    /// Adds a block that is not here yet.
    pub fn insert(&mut self, object: &Object, handle: H, pinned: bool) {
        self.uses += 1;
        let bytes = if pinned { 0 } else { object.shape.bytes() };
        self.cached_bytes += bytes;
        let last_used = (!pinned).then_some(self.uses);
        self.entries.insert(Name::of(object), Entry { handle, bytes, last_used });
    }

    /// The digests of the largest cached blocks, up to `count` of them.
    pub fn largest(&self, count: usize) -> impl Iterator<Item = &Digest> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|(_, entry)| std::cmp::Reverse(entry.bytes));
        entries.into_iter().take(count).filter_map(|(name, _)| match name {
            Name::Content(digest) => Some(digest),
            Name::Key(_) => None,
        })
    }

    /// A time for [`Self::evict`]: whatever is used from now on is newer.
    pub fn now(&self) -> u64 {
        self.uses
    }

    /// Removes the oldest block if the cache has no room for `incoming_bytes`, sparing those used
    /// after `spare_after`.
    pub fn evict(&mut self, incoming_bytes: u64, spare_after: u64) -> Option<H> {
        if self.cached_bytes.saturating_add(incoming_bytes) <= self.capacity_bytes {
            return None;
        }
        let ages = self.entries.iter().filter_map(|(name, entry)| Some((entry.last_used?, name)));
        let (_, oldest) =
            ages.filter(|(used, _)| *used <= spare_after).min_by_key(|(used, _)| *used)?;
        let entry = self.entries.remove(&oldest.clone())?;
        self.cached_bytes -= entry.bytes;
        Some(entry.handle)
    }
}
