//! Counting what is in use. The limit is given at each request, since a reload may change it.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

/// One count for each key.
#[derive(Clone)]
pub struct Quota<K = ()>(Arc<Mutex<HashMap<K, usize>>>);

/// Given back when it is dropped.
pub struct Share<K: Eq + Hash = ()> {
    quota: Quota<K>,
    key: K,
    amount: usize,
}

impl<K> Default for Quota<K> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Clone + Eq + Hash> Quota<K> {
    pub fn take(&self, key: K, amount: usize, limit: usize) -> Option<Share<K>> {
        let mut counts = self.0.lock();
        let total = counts.get(&key).unwrap_or(&0).checked_add(amount).filter(|&total| total <= limit)?;
        counts.insert(key.clone(), total);
        Some(Share { quota: self.clone(), key, amount })
    }
}

impl<K: Eq + Hash> Drop for Share<K> {
    fn drop(&mut self) {
        let mut counts = self.quota.0.lock();
        match counts.get_mut(&self.key) {
            Some(count) if *count > self.amount => *count -= self.amount,
            _ => drop(counts.remove(&self.key)),
        }
    }
}
