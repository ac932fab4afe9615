//! A disk in memory that can fail any call, and lose what was not synced.

use std::any::Any;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::disk::{Device, DeviceFile, Space};

#[derive(Default)]
struct Content {
    current: Vec<u8>,
    synced: Vec<u8>,
}

type Inode = Arc<Mutex<Content>>;

#[derive(Clone, Copy, Debug, Default)]
pub enum Fault {
    #[default]
    None,
    /// This call fails, and later ones work.
    Once(u64),
    /// This call and all later ones fail, as if the power were gone.
    From(u64),
    /// Of the calls that only read, this one fails.
    Read(u64),
}

#[derive(Default)]
struct System {
    names: BTreeMap<String, Inode>,
    synced_names: BTreeMap<String, Inode>,
    calls: u64,
    reads: u64,
    /// How many bytes the named files may hold together.
    capacity: Option<u64>,
    fault: Fault,
    /// Syncs of files and folders whose names start with this do nothing.
    lying_about: Option<&'static str>,
}

#[derive(Clone, Default)]
pub struct FaultyDevice(Arc<Mutex<System>>);

fn folder_of(name: &str) -> &str {
    name.rsplit_once('/').map_or("", |(folder, _)| folder)
}

impl FaultyDevice {
    pub fn set_fault(&self, fault: Fault) {
        let mut system = self.0.lock();
        (system.fault, system.calls, system.reads) = (fault, 0, 0);
    }

    pub fn lie_about_syncing(&self, prefix: &'static str) {
        self.0.lock().lying_about = Some(prefix);
    }

    /// How many calls have changed or synced something since the fault was set.
    pub fn calls(&self) -> u64 {
        self.0.lock().calls
    }

    pub fn reads(&self) -> u64 {
        self.0.lock().reads
    }

    pub fn set_capacity(&self, bytes: u64) {
        self.0.lock().capacity = Some(bytes);
    }

    /// Changes a file in place, under any reader that has it open.
    pub fn corrupt(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let inode = self.0.lock().names[name].clone();
        change(&mut inode.lock().current);
    }

    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        let names = self.0.lock().names.clone().into_iter();
        names.map(|(name, inode)| (name, inode.lock().current.clone())).collect()
    }

    pub fn holding(files: BTreeMap<String, Vec<u8>>) -> Self {
        let inode = |bytes: Vec<u8>| {
            let (current, synced) = (bytes.clone(), bytes);
            Arc::new(Mutex::new(Content { current, synced }))
        };
        let names: BTreeMap<_, _> =
            files.into_iter().map(|(name, bytes)| (name, inode(bytes))).collect();
        Self(Arc::new(Mutex::new(System {
            synced_names: names.clone(),
            names,
            ..System::default()
        })))
    }

    /// The disk after a power cut that no unsynced name or byte has outlived.
    pub fn only_what_was_synced(&self) -> Self {
        let names = self.0.lock().synced_names.clone().into_iter();
        Self::holding(names.map(|(name, inode)| (name, inode.lock().synced.clone())).collect())
    }

    /// The disk after a power cut. Each unsynced name, length and sector may or may not have landed.
    pub fn after_power_cut(&self, random: &mut fastrand::Rng) -> Self {
        let system = self.0.lock();
        let mut files = BTreeMap::new();
        let mut names: Vec<_> = system.names.keys().chain(system.synced_names.keys()).collect();
        names.sort();
        names.dedup();
        for name in names {
            let names = if random.bool() { &system.names } else { &system.synced_names };
            let Some(content) = names.get(name).map(|inode| inode.lock()) else {
                continue;
            };
            let (old, new) = (content.synced.len(), content.current.len());
            let mut bytes = content.synced.clone();
            bytes.resize(random.choice([old, new, old.midpoint(new)]).unwrap(), 0);
            for (sector, written) in bytes.chunks_mut(64).zip(content.current.chunks(64)) {
                let length = sector.len().min(written.len());
                if random.u8(..8) > 0 {
                    sector[..length].copy_from_slice(&written[..length]);
                }
            }
            files.insert(name.clone(), bytes);
        }
        Self::holding(files)
    }

    fn call(&self) -> io::Result<parking_lot::MutexGuard<'_, System>> {
        let mut system = self.0.lock();
        system.calls += 1;
        match system.fault {
            Fault::Once(call) if system.calls == call => Err(ErrorKind::StorageFull.into()),
            Fault::From(call) if system.calls >= call => Err(io::Error::other("power cut")),
            _ => Ok(system),
        }
    }

    fn read(&self) -> io::Result<parking_lot::MutexGuard<'_, System>> {
        let mut system = self.0.lock();
        system.reads += 1;
        match system.fault {
            Fault::Read(read) if system.reads == read => Err(io::Error::other("bad sector")),
            _ => Ok(system),
        }
    }

    fn file(&self, name: &str, inode: Inode) -> Box<dyn DeviceFile> {
        Box::new(OpenFile(self.clone(), name.into(), inode))
    }
}

impl System {
    fn space(&self) -> Space {
        let Some(total) = self.capacity else {
            return Space { free: u64::MAX, total: u64::MAX };
        };
        let used = self.names.values().map(|inode| inode.lock().current.len() as u64).sum();
        Space { free: total.saturating_sub(used), total }
    }

    fn syncs(&self, name: &str) -> bool {
        !self.lying_about.is_some_and(|prefix| name.starts_with(prefix))
    }
}

impl Device for FaultyDevice {
    fn lock(&self) -> io::Result<Option<Box<dyn Any + Send>>> {
        Ok(Some(Box::new(())))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        let inode = self.read()?.names.get(name).cloned();
        Ok(self.file(name, inode.ok_or(ErrorKind::NotFound)?))
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        let inode = self.call()?.names.entry(name.into()).or_default().clone();
        Ok(self.file(name, inode))
    }

    fn scratch(&self) -> io::Result<Box<dyn DeviceFile>> {
        drop(self.call()?);
        Ok(self.file("scratch", Inode::default()))
    }

    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        let mut system = self.call()?;
        if system.names.contains_key(to) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let inode = system.names.get(from).cloned().ok_or(ErrorKind::NotFound)?;
        system.names.insert(to.into(), inode);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        (self.call()?.names).retain(|other, _| !Path::new(other).starts_with(name));
        Ok(())
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let child = |name: &String| {
            let below = name.strip_prefix(folder)?.strip_prefix('/')?;
            below.split('/').next().map(String::from)
        };
        let mut names: Vec<_> = self.read()?.names.keys().filter_map(child).collect();
        names.dedup();
        Ok(names)
    }

    fn create_folder(&self, _: &str) -> io::Result<()> {
        self.call().map(drop)
    }

    fn sync_folder(&self, folder: &str) -> io::Result<()> {
        let system = &mut *self.call()?;
        if system.syncs(&format!("folder {folder}")) {
            system.synced_names.retain(|name, _| folder_of(name) != folder);
            let inside = system.names.iter().filter(|(name, _)| folder_of(name) == folder);
            (system.synced_names).extend(inside.map(|(name, inode)| (name.clone(), inode.clone())));
        }
        Ok(())
    }

    fn space(&self) -> io::Result<Space> {
        Ok(self.read()?.space())
    }
}

struct OpenFile(FaultyDevice, String, Inode);

impl DeviceFile for OpenFile {
    fn size(&self) -> io::Result<u64> {
        drop(self.0.read()?);
        Ok(self.2.lock().current.len() as u64)
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        drop(self.0.read()?);
        let content = self.2.lock();
        let bytes = content.current.get(offset as usize..offset as usize + into.len());
        into.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let result = self.0.call().map(|system| system.space().free);
        if result.as_ref().is_ok_and(|free| {
            offset + bytes.len() as u64 > free.saturating_add(self.2.lock().current.len() as u64)
        }) {
            return Err(ErrorKind::StorageFull.into());
        }
        // A write that fails has done half its work.
        let bytes = if result.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        let (current, end) = (&mut self.2.lock().current, offset as usize + bytes.len());
        current.resize(end.max(current.len()), 0);
        current[offset as usize..end].copy_from_slice(bytes);
        result.map(drop)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        drop(self.0.call()?);
        self.2.lock().current.truncate(size as usize);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        if self.0.call()?.syncs(&self.1) {
            let mut content = self.2.lock();
            content.synced = content.current.clone();
        }
        Ok(())
    }
}
