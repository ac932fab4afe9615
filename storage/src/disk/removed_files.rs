//! Tracks removed files that still take space, because they are open or their removal failed.

use std::sync::{Arc, Weak};

#[derive(Default)]
pub(super) struct RemovedFiles {
    open: Vec<(String, Weak<()>)>,
    removed: Vec<Weak<()>>,
    /// Names whose removal failed.
    pub leftovers: Vec<String>,
}

impl RemovedFiles {
    /// The file counts as open until the value is dropped.
    pub fn opened(&mut self, name: &str) -> Arc<()> {
        // Tidying only when the list would grow keeps the opening of many files linear.
        if self.open.len() == self.open.capacity() {
            self.open.retain(|(_, handle)| handle.strong_count() > 0);
        }
        let handle = Arc::new(());
        self.open.push((name.into(), Arc::downgrade(&handle)));
        handle
    }

    /// `name` is a file, or a folder with all that it held.
    pub fn removed(&mut self, name: &str) {
        let is_gone = |(open, _): &mut (String, _)| {
            open.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        self.removed.extend(self.open.extract_if(.., is_gone).map(|(_, handle)| handle));
        self.removed.retain(|handle| handle.strong_count() > 0);
        self.leftovers.retain(|leftover| leftover != name);
    }

    pub fn removed_but_open(&self) -> usize {
        self.removed.iter().filter(|handle| handle.strong_count() > 0).count()
    }
}
