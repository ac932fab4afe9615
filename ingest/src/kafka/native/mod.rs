//! The few direct calls to librdkafka, which bypass the rdkafka crate, and all of this crate's
//! `unsafe`.
//!
//! The crate's consumer allocates for every message, panics on a header name that is not UTF-8,
//! does not say which topic an error or an end belongs to, and cannot read a topic's id or a
//! leader epoch. No pointer leaves this module, and none outlives its client.

#![allow(unsafe_code)]

mod admin;
mod fetcher;

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::NonNull;
use std::time::Duration;

use rdkafka::bindings as sys;

use super::error::{Error, Result};

pub(super) use admin::{Admin, Described, ListedOffset, OffsetSpec, TIMEOUT};
pub(super) use fetcher::{Event, Fetcher, Message, NoticeKind};

const NO_ERROR: sys::rd_kafka_resp_err_t = sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR;

/// An object of librdkafka's that is ours to destroy.
struct Owned<T> {
    pointer: NonNull<T>,
    destroy: unsafe extern "C" fn(*mut T),
}

impl<T> Owned<T> {
    /// # Safety
    /// `pointer` is null, or is owned by the caller and freed by `destroy`.
    unsafe fn new(pointer: *mut T, destroy: unsafe extern "C" fn(*mut T)) -> Option<Self> {
        NonNull::new(pointer).map(|pointer| Self { pointer, destroy })
    }

    fn get(&self) -> *mut T {
        self.pointer.as_ptr()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: promised by the caller of `new`.
        unsafe { (self.destroy)(self.get()) }
    }
}

fn c_string(name: &str) -> Result<CString> {
    CString::new(name).map_err(|_| Error::Client(format!("{name:?} holds a NUL character")))
}

fn refused(what: &str) -> Error {
    Error::Client(format!("librdkafka gave no {what}"))
}

fn millis(duration: Duration) -> i32 {
    duration.as_millis().try_into().unwrap_or(i32::MAX)
}

/// # Safety
/// `start` is null or points at `len` bytes that stay unchanged for `'a`.
unsafe fn bytes<'a>(start: *const c_void, len: usize) -> Option<&'a [u8]> {
    // SAFETY: promised by the caller.
    (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start.cast(), len) })
}

/// # Safety
/// `start` is null or points at a C string that stays unchanged for `'a`.
unsafe fn text<'a>(start: *const c_char) -> &'a [u8] {
    if start.is_null() {
        return &[];
    }
    // SAFETY: promised by the caller.
    unsafe { CStr::from_ptr(start) }.to_bytes()
}

/// librdkafka writes an unknown leader epoch or offset as a negative number.
fn known<T: Default + PartialOrd>(number: T) -> Option<T> {
    (number >= T::default()).then_some(number)
}

fn new_list() -> Option<Owned<sys::rd_kafka_topic_partition_list_t>> {
    // SAFETY: the new list is ours.
    unsafe {
        let list = sys::rd_kafka_topic_partition_list_new(1);
        Owned::new(list, sys::rd_kafka_topic_partition_list_destroy)
    }
}
