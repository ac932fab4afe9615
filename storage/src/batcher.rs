//! Hands on the rows that a job finds, as many at a time as it has the memory to decide.

use crate::{Memory, Result};

pub(crate) struct Batcher<T, F> {
    found: Vec<T>,
    most: usize,
    take: F,
}

impl<T, F: FnMut(Vec<T>) -> Result<()>> Batcher<T, F> {
    pub fn new(memory: Memory, take: F) -> Self {
        Self { found: Vec::new(), most: memory.decided_at_once(), take }
    }

    #[inline]
    pub fn push(&mut self, item: T) -> Result<()> {
        self.found.push(item);
        if self.found.len() < self.most {
            Ok(())
        } else {
            (self.take)(std::mem::take(&mut self.found))
        }
    }

    pub fn finish(mut self) -> Result<()> {
        if self.found.is_empty() { Ok(()) } else { (self.take)(self.found) }
    }
}
