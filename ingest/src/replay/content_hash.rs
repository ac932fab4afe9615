//! The hash by which a file is known. Loading waits for it, so a large file is hashed on all cores.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use blake3::Hasher;
use blake3::hazmat::{self, ChainingValue, HasherExt, Mode};
use serde::{Deserialize, Serialize};

use super::budget;

/// The most that one thread hashes in one go.
const LEAF_BYTES: u64 = 8 << 20;

/// The BLAKE3 hash of a file's bytes, as they lie on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ContentHash(pub [u8; 32]);

/// Hashes a stream on the calling thread.
pub fn content_hash(bytes: impl Read) -> io::Result<ContentHash> {
    Ok(ContentHash(Hasher::new().update_reader(bytes)?.finalize().into()))
}

impl ContentHash {
    pub(super) fn of_file(path: &Path) -> io::Result<Self> {
        let length = path.metadata()?.len();
        if length <= LEAF_BYTES {
            return content_hash(File::open(path)?);
        }
        let [left, right] = budget::pool()?.install(|| children(path, 0, length))?;
        Ok(Self(hazmat::merge_subtrees_root(&left, &right, Mode::Hash).into()))
    }
}

/// The two halves of BLAKE3's tree over a byte range of the file.
fn children(path: &Path, offset: u64, length: u64) -> io::Result<[ChainingValue; 2]> {
    let split = hazmat::left_subtree_len(length);
    let (left, right) = rayon::join(
        || subtree(path, offset, split),
        || subtree(path, offset + split, length - split),
    );
    Ok([left?, right?])
}

fn subtree(path: &Path, offset: u64, length: u64) -> io::Result<ChainingValue> {
    if length > LEAF_BYTES {
        let [left, right] = children(path, offset, length)?;
        return Ok(hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash));
    }
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(offset))?;
    let mut hasher = Hasher::new();
    hasher.set_input_offset(offset).update_reader(file.take(length))?;
    if hasher.count() < length {
        return Err(io::Error::other("it became shorter while it was read"));
    }
    Ok(hasher.finalize_non_root())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_plain_blake3_at_any_size() {
        let mut bytes = vec![0; 2 * LEAF_BYTES as usize + 1];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        let file = tempfile::NamedTempFile::new().unwrap();
        for length in [0, LEAF_BYTES as usize + 5000, bytes.len()] {
            std::fs::write(&file, &bytes[..length]).unwrap();
            let expected = ContentHash(blake3::hash(&bytes[..length]).into());
            assert_eq!(ContentHash::of_file(file.path()).unwrap(), expected);
        }
    }
}
