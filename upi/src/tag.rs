//! The first byte of a UPI. No two kinds of term share one. The numbers are stored on disk.
//!
//! `0x01..=0x1f` are hashes whose text is stored, `0x20..=0x7f` need no text, and the top bit
//! turns the tag of a literal into that of its `urn:quadmill:value:` IRI.

use std::ops::RangeInclusive;

use crate::Upi;

const LAST_WITH_TEXT: u8 = 0x1f;
const FIRST_SPILLED: u8 = 0x10;
const FIRST_INLINE: u8 = 0x40;
const VALUE_IRI: u8 = 0x80;

/// Says what kind of term a UPI stands for, and how to read its other 11 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(u8);

impl Tag {
    pub const DEFAULT_GRAPH: Self = Self(0x00);
    pub const IRI: Self = Self(0x01);
    /// A blank node whose label holds across the store.
    pub const LABELLED_BLANK_NODE: Self = Self(0x02);
    pub const TRIPLE_TERM: Self = Self(0x03);
    pub const LONG_STRING: Self = Self(0x04);
    /// A string with a language tag, and perhaps a base direction.
    pub const TAGGED_STRING: Self = Self(0x05);
    /// A literal whose datatype belongs to no [`Family`].
    pub const OTHER_LITERAL: Self = Self(0x06);
    /// A literal whose datatype belongs to a [`Family`], but whose text is no value of it.
    pub const ILL_TYPED: Self = Self(0x07);
    /// A blank node of one message or file.
    pub const SCOPED_BLANK_NODE: Self = Self(0x20);
    pub const STATEMENT_ID: Self = Self(0x21);
    pub const ENCODED_ID: Self = Self(0x22);
    pub const SHORT_STRING: Self = Self(0x30);

    /// The tag of a family's values that the UPI itself holds.
    #[inline]
    pub const fn inline(family: Family) -> Self {
        Self(FIRST_INLINE + family as u8)
    }

    /// The tag of a family's values that are too long or too oddly spelled to inline.
    #[inline]
    pub const fn spilled(family: Family) -> Self {
        Self(FIRST_SPILLED + family as u8)
    }

    #[inline]
    pub const fn from_byte(byte: u8) -> Self {
        Self(byte)
    }

    #[inline]
    pub const fn to_byte(self) -> u8 {
        self.0
    }

    #[inline]
    pub const fn has_text(self) -> bool {
        matches!(self.0 & !VALUE_IRI, 1..=LAST_WITH_TEXT)
    }

    /// Every UPI that has this tag.
    pub const fn upis(self) -> RangeInclusive<Upi> {
        Upi::new(self, 0)..=Upi::new(self, u128::MAX)
    }

    /// The family of a well-typed literal, inline or spilled.
    #[inline]
    pub fn family(self) -> Option<Family> {
        let first = if self.has_text() { FIRST_SPILLED } else { FIRST_INLINE };
        Family::ALL.get(usize::from(self.0.checked_sub(first)?)).copied()
    }

    /// The tag of the IRI that carries a literal of this tag into the graph slot, if it has one.
    #[inline]
    pub fn value_iri(self) -> Option<Self> {
        (self == Self::SHORT_STRING || self.family().is_some()).then_some(Self(self.0 | VALUE_IRI))
    }

    /// The inverse of [`Tag::value_iri`].
    #[inline]
    pub fn carried_literal(self) -> Option<Self> {
        let literal = Self(self.0 & !VALUE_IRI);
        (literal.value_iri() == Some(self)).then_some(literal)
    }

    /// What RDF calls the term; `None` for the default graph and for a spare tag.
    #[inline]
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::IRI | Self::STATEMENT_ID | Self::ENCODED_ID => Some(Kind::Iri),
            Self::LABELLED_BLANK_NODE | Self::SCOPED_BLANK_NODE => Some(Kind::BlankNode),
            Self::TRIPLE_TERM => Some(Kind::TripleTerm),
            Self::SHORT_STRING
            | Self::LONG_STRING
            | Self::TAGGED_STRING
            | Self::OTHER_LITERAL
            | Self::ILL_TYPED => Some(Kind::Literal),
            _ if self.family().is_some() => Some(Kind::Literal),
            _ => self.carried_literal().map(|_| Kind::Iri),
        }
    }
}

/// The four kinds of RDF term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Iri,
    BlankNode,
    Literal,
    TripleTerm,
}

/// Datatypes whose values share one order. Each has an inline tag and a spilled one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    Integer = 0,
    Decimal = 1,
    Float = 2,
    Double = 3,
    DateTime = 4,
    Date = 5,
    Time = 6,
    GYear = 7,
    Boolean = 8,
    Latitude = 9,
    Longitude = 10,
    TelephoneNumber = 11,
    TripleId = 12,
}

impl Family {
    /// Every family, in the order of their tags.
    pub const ALL: [Self; 13] = [
        Self::Integer,
        Self::Decimal,
        Self::Float,
        Self::Double,
        Self::DateTime,
        Self::Date,
        Self::Time,
        Self::GYear,
        Self::Boolean,
        Self::Latitude,
        Self::Longitude,
        Self::TelephoneNumber,
        Self::TripleId,
    ];

    /// Whether it is one of XML Schema's numeric types, which compare with each other.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Decimal | Self::Float | Self::Double)
    }

    /// Whether its values are written as numbers are, and so can be compared with them.
    pub fn is_numeral(self) -> bool {
        self.is_number() || matches!(self, Self::Latitude | Self::Longitude | Self::TripleId)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Integer => "integer",
            Self::Decimal => "decimal",
            Self::Float => "single-float",
            Self::Double => "double-float",
            Self::DateTime => "date-time",
            Self::Date => "date",
            Self::Time => "time",
            Self::GYear => "gyear",
            Self::Boolean => "boolean",
            Self::Latitude => "latitude",
            Self::Longitude => "longitude",
            Self::TelephoneNumber => "telephone-number",
            Self::TripleId => "triple-id",
        }
    }
}
