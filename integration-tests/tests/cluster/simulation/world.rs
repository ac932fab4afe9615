//! A bucket and a clock under a seed. One actor runs at a time, until its next request or pause.
//!
//! The bucket also judges: it notes a manifest that lists a missing file, and the removal of a file
//! that the newest manifest lists.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

use bytes::Bytes;
use quadmill_cluster::{Bucket, Clock, Fault, Inventory, ObjectInfo, Retry};
use quadmill_storage::backend::Manifest;

pub const LEASE: Duration = Duration::from_secs(8);

thread_local! {
    /// Set on the thread that renews a node's lease. The store's own threads act for its writer.
    pub static IS_KEEPER: Cell<bool> = const { Cell::new(false) };
}

/// How often each kind of trouble came about.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub manifests: u64,
    pub lost_races: u64,
    pub lost_replies: u64,
    pub late_requests: u64,
    pub stalls: u64,
    pub crashes: u64,
    /// Manifests that were created again after their removal.
    pub zombies: u64,
    pub collected: u64,
    /// A hash of who did what when.
    pub trace: u64,
}

type Effect = Box<dyn FnOnce(&mut State) + Send>;

enum Event {
    Wake(usize),
    Land(Effect),
}

#[derive(Clone, Default)]
pub struct Health {
    frozen_until: Duration,
    pub is_dead: bool,
    renewed: Duration,
    /// The last time at which its lease had run out.
    lapsed: Duration,
}

#[derive(Default)]
pub struct State {
    random: fastrand::Rng,
    pub now: Duration,
    pub is_stormy: bool,
    events: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    running: Option<usize>,
    pub objects: BTreeMap<String, (Bytes, Duration)>,
    newest: Option<(u64, Inventory)>,
    pub nodes: Vec<Health>,
    pub tally: Tally,
    pub violations: Vec<String>,
}

impl State {
    fn schedule(&mut self, after: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + after, self.scheduled), event);
    }

    fn chance(&mut self, per_thousand: u32) -> bool {
        self.is_stormy && self.random.u32(..1000) < per_thousand
    }

    fn milliseconds(&mut self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.random.u64(range))
    }

    /// Whether the node's lease has been out at any time after `since`.
    pub fn has_lapsed(&self, node: usize, since: Duration) -> bool {
        let health = &self.nodes[node];
        health.is_dead || self.now - health.renewed > LEASE || health.lapsed + LEASE > since
    }

    fn put(&mut self, node: usize, name: String, content: Bytes) {
        if name.starts_with("nodes/") {
            let health = &mut self.nodes[node];
            if self.now - health.renewed > LEASE {
                health.lapsed = self.now;
            }
            health.renewed = self.now;
        }
        self.objects.insert(name, (content, self.now));
    }

    fn create(&mut self, node: usize, name: String, content: Bytes) -> bool {
        let number = name.strip_prefix("manifest/").map(|rest| rest[..20].parse::<u64>().unwrap());
        if self.objects.contains_key(&name) {
            self.tally.lost_races += u64::from(number.is_some());
            return false;
        }
        match (number, self.newest.as_ref().map_or(0, |newest| newest.0)) {
            (Some(number), newest) if number <= newest => self.tally.zombies += 1,
            (Some(number), newest) => {
                let listed = Inventory::of(&Manifest::decode(&content, name.as_ref()).unwrap());
                let missing = listed.files.iter().filter(|file| !self.objects.contains_key(*file));
                self.violations.extend(missing.map(|file| format!("{name} lacks {file}")));
                self.violations.extend((number != newest + 1).then(|| format!("{name} skips")));
                (self.newest, self.tally.manifests) = (Some((number, listed)), number);
            }
            (None, _) => {}
        }
        self.put(node, name, content);
        true
    }

    fn remove(&mut self, name: &str) {
        let (number, listed) = self.newest.as_ref().unwrap();
        if listed.files.contains(name) || name == format!("manifest/{number:020}.json") {
            self.violations.push(format!("{name} was removed while manifest {number} needed it"));
        }
        let was_there = self.objects.remove(name).is_some();
        self.tally.collected += u64::from(was_there && name.ends_with(".parquet"));
    }
}

pub struct World {
    state: Mutex<State>,
    /// Two for each node: its writer's and its keeper's.
    turns: Vec<Condvar>,
}

impl World {
    pub fn new(seed: u64, nodes: usize) -> Arc<Self> {
        let (random, health) = (fastrand::Rng::with_seed(seed), vec![Health::default(); nodes]);
        let mut state = State { random, nodes: health, is_stormy: true, ..State::default() };
        (0..2 * nodes).for_each(|actor| state.schedule(Duration::ZERO, Event::Wake(actor)));
        let turns = (0..2 * nodes).map(|_| Condvar::new()).collect();
        let world = Self { state: Mutex::new(state), turns };
        world.pass_on(&mut world.state());
        Arc::new(world)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn pass_on(&self, state: &mut State) {
        state.running = None;
        while let Some(((time, _), event)) = state.events.pop_first() {
            state.now = time;
            match event {
                Event::Land(effect) => effect(state),
                Event::Wake(actor) => match state.nodes[actor / 2].frozen_until {
                    thaw if thaw > time => state.schedule(thaw - time, Event::Wake(actor)),
                    _ => {
                        state.running = Some(actor);
                        return self.turns[actor].notify_one();
                    }
                },
            }
        }
    }
}

/// The world as one node reaches it.
#[derive(Clone)]
pub struct Seat(pub Arc<World>, pub usize);

/// Lets the others go on when an actor ends, by a panic too.
pub struct Acting<'a>(&'a World);

impl Drop for Acting<'_> {
    fn drop(&mut self) {
        self.0.pass_on(&mut self.0.state());
    }
}

impl Seat {
    fn actor(&self) -> usize {
        2 * self.1 + usize::from(IS_KEEPER.get())
    }

    fn await_turn<'a>(&'a self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        let actor = self.actor();
        self.0.turns[actor].wait_while(state, |state| state.running != Some(actor)).unwrap()
    }

    pub fn enter(&self) -> Acting<'_> {
        drop(self.await_turn(self.0.state()));
        Acting(&self.0)
    }

    /// Lets some milliseconds pass.
    pub fn sleep(&self, time: Range<u64>) -> MutexGuard<'_, State> {
        let mut state = self.0.state();
        let time = state.milliseconds(time);
        state.schedule(time, Event::Wake(self.actor()));
        self.0.pass_on(&mut state);
        self.await_turn(state)
    }

    /// A request that may be lost, land late or lose its reply, on a node that may stall or die.
    /// `risk` multiplies the odds.
    fn request<T>(
        &self,
        risk: u32,
        effect: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> Result<T, Fault> {
        let fault = |is_permanent| Err(Fault { cause: "a simulated fault".into(), is_permanent });
        self.tempt_fate(risk);
        let mut state = self.sleep(2..20);
        let mut trace = DefaultHasher::new();
        (state.tally.trace, self.actor(), state.now).hash(&mut trace);
        state.tally.trace = trace.finish();
        if state.nodes[self.1].is_dead {
            return fault(true);
        } else if state.chance(2 * risk) {
            return fault(false);
        } else if state.chance(2 * risk) {
            state.tally.late_requests += 1;
            let delay = state.milliseconds(10..20_000);
            state.schedule(delay, Event::Land(Box::new(|state| drop(effect(state)))));
            return fault(false);
        }
        let (reply, is_lost) = (effect(&mut state), state.chance(5 * risk));
        state.tally.lost_replies += u64::from(is_lost);
        drop(state);
        self.tempt_fate(risk);
        if self.sleep(2..20).nodes[self.1].is_dead || is_lost { fault(false) } else { Ok(reply) }
    }

    fn tempt_fate(&self, risk: u32) {
        let mut state = self.0.state();
        if state.chance(risk) && state.chance(500) {
            state.tally.stalls += 1;
            state.nodes[self.1].frozen_until = state.now + state.milliseconds(1000..55_000);
        } else if state.chance(risk) && state.chance(200) {
            state.tally.crashes += 1;
            state.nodes[self.1].is_dead = true;
        }
    }
}

impl Clock for Seat {
    fn now(&self) -> Duration {
        self.0.state().now
    }

    fn pause(&self, time: Duration) {
        let most = time.as_millis() as u64;
        drop(self.sleep(most / 2..most + 1));
    }
}

impl Bucket for Seat {
    fn get(&self, name: &str, bytes: Option<Range<u64>>) -> Result<Option<Bytes>, Fault> {
        let name = name.to_owned();
        let get = move |state: &mut State| state.objects.get(&name).map(|object| object.0.clone());
        match bytes {
            // Which blocks are read, and by which thread of a merge, depends on the store's key.
            Some(Range { start, end }) => {
                Ok(get(&mut self.0.state()).map(|all| all.slice(start as usize..end as usize)))
            }
            None => self.request(1, get),
        }
    }

    fn exists(&self, name: &str) -> Result<bool, Fault> {
        Ok(self.get(name, None)?.is_some())
    }

    fn put(&self, name: &str, content: Bytes) -> Result<(), Fault> {
        let (node, name) = (self.1, name.to_owned());
        self.request(1, move |state| state.put(node, name, content))
    }

    fn create(&self, name: &str, content: Bytes) -> Result<bool, Fault> {
        let (node, name) = (self.1, name.to_owned());
        self.request(25, move |state| state.create(node, name, content))
    }

    fn put_files(&self, folder: &Path, names: &[String], retry: Retry<'_>) -> Result<(), Fault> {
        let read = |name: &String| (name.clone(), std::fs::read(folder.join(name)).unwrap());
        retry(&mut || {
            let (node, files) = (self.1, Vec::from_iter(names.iter().map(read)));
            self.request(25, move |state| {
                files.into_iter().for_each(|(name, content)| state.put(node, name, content.into()));
            })
        })
    }

    fn list(&self, folder: &str, after: Option<&str>) -> Result<Vec<ObjectInfo>, Fault> {
        let (folder, after) = (format!("{folder}/"), after.unwrap_or_default().to_owned());
        self.request(1, move |state| {
            let from = state.objects.range(folder.clone().max(after + "\0")..);
            let within = from.take_while(|(name, _)| name.starts_with(&folder));
            within
                .map(|(name, object)| ObjectInfo { name: name.clone(), written: object.1 })
                .collect()
        })
    }

    fn remove(&self, names: &[String]) -> Result<(), Fault> {
        let names = names.to_vec();
        self.request(25, move |state| names.iter().for_each(|name| state.remove(name)))
    }
}
