//! The groups of terms that `owl:sameAs` makes one.

use std::ops::RangeInclusive;

use hashbrown::HashMap;
use quadmill_upi::Upi;

#[derive(Default)]
pub(super) struct SameAsGroups {
    /// The pairs that joined two groups. They form a tree in each group.
    pub joins: Vec<[Upi; 2]>,
    /// Each group's members in ascending order, of which the first represents it.
    groups: Vec<Box<[Upi]>>,
    group_of: HashMap<Upi, u32>,
    /// The members of all groups, in ascending order.
    grouped: Vec<Upi>,
}

impl SameAsGroups {
    /// A copy in which the groups of each pair are merged.
    pub fn with(&self, pairs: impl IntoIterator<Item = [Upi; 2]>) -> Self {
        let (mut parents, mut joins) = (HashMap::new(), Vec::new());
        for pair in self.joins.iter().copied().chain(pairs) {
            let [one, other] = pair.map(|term| root(&mut parents, term));
            if one != other {
                parents.insert(one.max(other), one.min(other));
                joins.push(pair);
            }
        }
        let mut grouped = joins.as_flattened().to_vec();
        grouped.sort_unstable();
        grouped.dedup();
        let mut rooted = Vec::from_iter(grouped.iter().map(|&it| (root(&mut parents, it), it)));
        rooted.sort_unstable();
        let members = |same: &[(Upi, Upi)]| same.iter().map(|(_, term)| *term).collect();
        let groups: Vec<Box<[Upi]>> = rooted.chunk_by(|a, b| a.0 == b.0).map(members).collect();
        let numbered = groups.iter().zip(0..);
        let group_of = numbered.flat_map(|(group, at)| group.iter().map(move |it| (*it, at)));
        Self { joins, group_of: group_of.collect(), groups, grouped }
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// All terms that are the same as `term`, if there is another.
    #[inline]
    pub fn group(&self, term: Upi) -> Option<&[Upi]> {
        self.group_of.get(&term).map(|at| &*self.groups[*at as usize])
    }

    #[inline]
    pub fn representative(&self, term: Upi) -> Upi {
        self.group(term).map_or(term, |group| group[0])
    }

    /// The terms that these representatives stand for, in ascending order.
    pub fn expand_same_as(&self, representatives: impl IntoIterator<Item = Upi>) -> Vec<Upi> {
        let mut terms = Vec::new();
        for term in representatives {
            terms.extend_from_slice(self.group(term).unwrap_or(&[term]));
        }
        terms.sort_unstable();
        terms.dedup();
        terms
    }

    pub fn has_member_in(&self, range: &RangeInclusive<Upi>) -> bool {
        let at = self.grouped.partition_point(|term| term < range.start());
        self.grouped.get(at).is_some_and(|term| term <= range.end())
    }
}

/// The smallest term of a group: the find of union-find, with path halving.
fn root(parents: &mut HashMap<Upi, Upi>, mut term: Upi) -> Upi {
    while let Some(&parent) = parents.get(&term) {
        let Some(&grandparent) = parents.get(&parent) else {
            return parent;
        };
        parents.insert(term, grandparent);
        term = grandparent;
    }
    term
}
