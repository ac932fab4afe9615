//! The counters, source positions and settings that are updated by commits.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::commit::Commit;
use crate::gaps::Gaps;
use crate::origin::Base;
use crate::settings::Settings;
use crate::{Generation, Partition, Position};

type Positions = Arc<BTreeMap<Partition, Position>>;

/// The metadata of a store as of one commit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoreMeta {
    pub generation: Generation,
    pub next_id: u64,
    pub next_write: u64,
    pub rejected: u64,
    #[serde(serialize_with = "write_pairs", deserialize_with = "read_pairs")]
    pub positions: Positions,
    #[serde(default)]
    pub settings: Arc<Settings>,
    #[serde(default, skip_serializing_if = "Gaps::is_empty")]
    pub gaps: Gaps,
}

impl Default for StoreMeta {
    fn default() -> Self {
        Self {
            generation: Generation(0),
            next_id: 1,
            next_write: 1,
            rejected: 0,
            positions: Arc::default(),
            settings: Arc::default(),
            gaps: Gaps::default(),
        }
    }
}

impl StoreMeta {
    pub fn next_generation(&self) -> Generation {
        self.gaps.after(self.generation)
    }

    /// Advances the next id past a gap, once the generation has reached that gap.
    pub fn skip_ids(&mut self) {
        self.next_id = self.next_id.max(self.gaps.least_id_after(self.generation));
    }

    /// The numbers that the next commit starts from.
    pub fn next_base(&self) -> Base {
        Base { write: self.next_write, generation: self.next_generation().0, id: self.next_id }
    }

    pub fn apply(&mut self, commit: &Commit) {
        self.generation = self.next_generation();
        self.next_id += commit.rows();
        self.next_write += commit.new_writes;
        self.skip_ids();
        self.rejected += commit.rejects;
        if !commit.positions.is_empty() {
            Arc::make_mut(&mut self.positions).extend(commit.positions.clone());
        }
        if let Some(settings) = self.settings.after(commit) {
            self.settings = Arc::new(settings);
        }
    }
}

/// JSON keys can only be strings, so the map is stored as a list of pairs.
fn write_pairs<S: Serializer>(positions: &Positions, out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(positions.iter())
}

fn read_pairs<'de, D: Deserializer<'de>>(input: D) -> Result<Positions, D::Error> {
    Vec::deserialize(input).map(|pairs| Arc::new(BTreeMap::from_iter(pairs)))
}
