//! A row within a run, and the rule that derives a statement's visibility from its rows.

use quadmill_upi::Upi;

use crate::Change;

pub(crate) const S: usize = 0;
pub(crate) const P: usize = 1;
pub(crate) const O: usize = 2;
pub(crate) const G: usize = 3;

/// The most ids that one run can cover: an id and a flag share 32 bits.
pub(crate) const MAX_SPAN: u64 = 1 << 31;

/// An add or delete of the statement whose terms have these ordinals in the row's run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Row {
    pub terms: [u32; 4],
    id_and_flag: u32,
}

impl Row {
    #[inline]
    pub fn new(terms: [u32; 4], id: u32, change: Change) -> Self {
        let id_and_flag = id << 1 | u32::from(change == Change::Delete);
        Self { terms, id_and_flag }
    }

    /// Counted from the first id of the run. It means nothing in a file that has no ids.
    #[inline]
    pub fn id(&self) -> u32 {
        self.id_and_flag >> 1
    }

    #[inline]
    pub fn is_delete(&self) -> bool {
        self.id_and_flag & 1 == 1
    }

    #[inline]
    pub fn change(&self) -> Change {
        if self.is_delete() { Change::Delete } else { Change::Add }
    }

    /// Sorts the rows of one subject in `spogi` order.
    #[inline]
    pub fn key_after_subject(&self) -> u128 {
        let columns = [self.terms[P], self.terms[O], self.terms[G], self.id_and_flag];
        columns.into_iter().fold(0, |key, column| key << 32 | u128::from(column))
    }

    /// Moves rows into a run that starts `shift` ids earlier and has other ordinals.
    pub fn move_all(rows: &mut [Self], ordinals: &[u32], shift: u32) {
        // A column at a time, so that the cache misses of the scattered ones overlap.
        for place in [S, P, O, G] {
            for row in rows.iter_mut() {
                row.terms[place] = ordinals[row.terms[place] as usize];
            }
        }
        rows.iter_mut().for_each(|row| row.id_and_flag += shift << 1);
    }
}

/// The rows that still matter in one statement's history, as indexes into it.
pub(crate) struct Visibility {
    pub last_delete: Option<usize>,
    /// The first add after the last delete. The statement is visible, with that id, if there is one.
    pub add: Option<usize>,
}

impl Visibility {
    /// `history` holds all rows of one statement, oldest first.
    #[inline]
    pub fn of<T>(history: &[T], row: impl Fn(&T) -> &Row) -> Self {
        let last_delete = history.iter().rposition(|item| row(item).is_delete());
        let after = last_delete.map_or(0, |at| at + 1);
        Self { last_delete, add: (after < history.len()).then_some(after) }
    }
}

/// The hash under which filters know a subject. It is part of the stored format.
#[inline]
pub(crate) fn subject_hash(subject: Upi) -> u32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let upi = subject.to_u128();
    let mixed = ((upi >> 64) as u64).wrapping_mul(ODD) ^ upi as u64;
    (mixed.wrapping_mul(ODD) >> 32) as u32
}

/// As `partition_point`, but quicker the nearer the point is to the start.
#[inline]
pub(crate) fn gallop<T>(sorted: &[T], before: impl Fn(&T) -> bool) -> usize {
    let (mut passed, mut step) = (0, 1);
    while sorted.get(passed + step - 1).is_some_and(&before) {
        passed += step;
        step *= 4;
    }
    passed + sorted[passed..sorted.len().min(passed + step - 1)].partition_point(before)
}
