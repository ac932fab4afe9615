//! Every operation on a store.
