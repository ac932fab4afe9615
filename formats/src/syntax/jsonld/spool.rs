//! Bytes that are appended and then read in any order: in memory while they are few, and otherwise
//! in a temporary file. No read or overwrite may reach across the end of what one call appended.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const MEMORY_BYTES: usize = 4 << 20;
const PAGE_BYTES: usize = 32 << 10;
const PAGES: usize = 32;

/// Bytes of the file, with their offset.
type Page = (u64, Vec<u8>);

#[derive(Default)]
pub(super) struct Spool {
    /// Holds the first `spilled` bytes.
    file: Option<File>,
    spilled: u64,
    memory: Vec<u8>,
    pages: RefCell<Vec<Option<Page>>>,
}

impl Spool {
    pub fn clear(&mut self) {
        (self.file, self.spilled) = (None, 0);
        self.memory.clear();
        self.pages.get_mut().clear();
    }

    pub fn len(&self) -> u64 {
        self.spilled + self.memory.len() as u64
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.memory.capacity() + if self.file.is_some() { PAGES * PAGE_BYTES } else { 0 }
    }

    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.memory.len() + bytes.len() <= MEMORY_BYTES {
            self.memory.extend_from_slice(bytes);
            return Ok(());
        }
        self.spill(bytes).map_err(|error| {
            let folder = std::env::temp_dir();
            let folder = folder.display();
            io::Error::new(
                error.kind(),
                format!("cannot write a temporary file in {folder}: {error}"),
            )
        })
    }

    fn spill(&mut self, more: &[u8]) -> io::Result<()> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        let file = self.file.insert(file);
        for bytes in [&self.memory[..], more] {
            file.write_all_at(bytes, self.spilled)?;
            self.spilled += bytes.len() as u64;
        }
        self.memory.clear();
        self.pages.get_mut().clear();
        Ok(())
    }

    pub fn overwrite(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        if let Some(file) = self.file.as_ref().filter(|_| at < self.spilled) {
            self.pages.get_mut().clear();
            return file.write_all_at(bytes, at);
        }
        self.memory[(at - self.spilled) as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    /// A copy in memory of a short range that lies in the file. It may reach across appends.
    pub fn copy(&self, at: u64, end: u64) -> io::Result<Option<Self>> {
        if end > self.spilled || end - at > PAGE_BYTES as u64 {
            return Ok(None);
        }
        let memory = self.read(at, (end - at) as usize)?.into_owned();
        Ok(Some(Self { memory, ..Self::default() }))
    }

    pub fn read(&self, at: u64, length: usize) -> io::Result<Cow<'_, [u8]>> {
        if let Some(start) = at.checked_sub(self.spilled) {
            return Ok(Cow::Borrowed(&self.memory[start as usize..][..length]));
        }
        let mut bytes = vec![0; length];
        self.read_into(at, &mut bytes).map(|()| Cow::Owned(bytes))
    }

    pub fn read_into(&self, at: u64, out: &mut [u8]) -> io::Result<()> {
        let Some(file) = self.file.as_ref().filter(|_| at < self.spilled) else {
            out.copy_from_slice(&self.memory[(at - self.spilled) as usize..][..out.len()]);
            return Ok(());
        };
        let within = (at % PAGE_BYTES as u64) as usize;
        if within + out.len() > PAGE_BYTES {
            return file.read_exact_at(out, at);
        }
        let start = at - within as u64;
        let mut pages = self.pages.borrow_mut();
        if pages.is_empty() {
            pages.resize(PAGES, None);
        }
        let page = match &mut pages[(at / PAGE_BYTES as u64) as usize % PAGES] {
            Some((offset, page)) if *offset == start => page,
            slot => {
                let mut page = vec![0; (self.spilled - start).min(PAGE_BYTES as u64) as usize];
                file.read_exact_at(&mut page, start)?;
                &mut slot.insert((start, page)).1
            }
        };
        out.copy_from_slice(&page[within..][..out.len()]);
        Ok(())
    }
}
