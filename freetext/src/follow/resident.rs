//! Limits the memory-mapped pages of the index, which count as resident memory.

/// Tracks the process's resident file-backed memory. Only Linux reports it.
pub(super) struct ResidentMemory {
    /// The lowest value since the index was last mapped, which is mostly the program itself.
    floor: u64,
    allowed: u64,
}

impl ResidentMemory {
    pub fn new(allowed: usize) -> Self {
        Self { floor: mapped_bytes().unwrap_or(0), allowed: allowed as u64 }
    }

    /// Whether to map the index again. The pages stay in the kernel's cache either way.
    pub fn is_excessive(&mut self) -> bool {
        let now = mapped_bytes().unwrap_or(0);
        self.floor = self.floor.min(now);
        now - self.floor > self.allowed
    }

    pub fn note_remapped(&mut self) {
        self.floor = mapped_bytes().unwrap_or(0);
    }
}

fn mapped_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    // Files on a tmpfs are counted apart.
    let kib = |label| {
        let value = status.lines().find_map(|line| line.strip_prefix(label))?;
        value.split_whitespace().next()?.parse::<u64>().ok()
    };
    Some((kib("RssFile:")? + kib("RssShmem:")?) << 10)
}
