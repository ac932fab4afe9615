//! Which statements a reader wants, and the flavour that finds them fastest.

use quadmill_upi::Upi;

use crate::{Flavour, Flavours};

/// `None` matches any term. The default matches every statement in every graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pattern {
    pub subject: Option<Upi>,
    pub predicate: Option<Upi>,
    pub object: Option<Upi>,
    pub graph: Option<Upi>,
}

impl From<[Option<Upi>; 4]> for Pattern {
    fn from([subject, predicate, object, graph]: [Option<Upi>; 4]) -> Self {
        Self { subject, predicate, object, graph }
    }
}

impl Pattern {
    pub(crate) fn terms(self) -> [Option<Upi>; 4] {
        [self.subject, self.predicate, self.object, self.graph]
    }

    /// The flavour whose leading columns narrow the pattern most; `spogi` if none helps.
    pub(crate) fn best_flavour(self, available: Flavours) -> Flavour {
        // When a flavour is missing, a subject or an object narrows more than the other two.
        const SELECTIVITY: [u32; 4] = [8, 1, 4, 2];
        let terms = self.terms();
        let narrowing = |flavour: &Flavour| -> u32 {
            let places = flavour.places().into_iter();
            let bound = places.take_while(|place| terms[*place].is_some());
            bound.map(|place| SELECTIVITY[place]).sum()
        };
        let candidates = available.without(Flavour::Ispog).iter();
        let best = candidates.min_by_key(|flavour| std::cmp::Reverse(narrowing(flavour)));
        best.unwrap_or(Flavour::Spogi)
    }
}
