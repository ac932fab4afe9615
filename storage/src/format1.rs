//! Turns a manifest of format 1 into one of the present format.
//!
//! The files that it lists stay as they are. A chunk of format 1 is a chunk that has not been
//! resolved, has no origins, and has ids in every flavour. Its log is one without origins.

use serde_json::{Map, Value, json};

use crate::origin::now;

/// Whatever is malformed is left for the caller's deserialiser to refuse.
pub(crate) fn upgrade_manifest(mut manifest: Value) -> Value {
    let generation = manifest["covered"]["generation"].clone();
    let deletes_kept_from = match &manifest["deletes_kept_from"] {
        Value::Null => deletes_kept_from(&manifest).into(),
        known => known.clone(),
    };
    let chunks = manifest.get_mut("chunks").and_then(Value::as_array_mut);
    for chunk in chunks.into_iter().flatten() {
        let files = Vec::from_iter(chunk["flavours"].as_object().into_iter().flat_map(Map::keys));
        let more = json!({
            "generation": generation,
            // Of each statement it has at most a delete and then an add.
            "distinct": chunk["deletes"] == 0,
            "resolved": false,
            "dead": 0,
            "with_ids": files,
        });
        extend(chunk, more);
    }
    if let Some(covered) = manifest.get_mut("covered") {
        extend(covered, json!({ "next_write": 1 }));
    }
    let history = json!({
        "from": generation,
        "from_time": now(),
        "past_from": generation,
        "undo_from": generation,
        "periods": [],
    });
    extend(&mut manifest, json!({ "deletes_kept_from": deletes_kept_from, "history": history }));
    manifest
}

/// For a manifest that does not say: any row that the chunks lack may have been a delete.
fn deletes_kept_from(manifest: &Value) -> u64 {
    let chunks = manifest["chunks"].as_array().into_iter().flatten();
    let rows = chunks.filter_map(|chunk| chunk["rows"].as_u64()).fold(1, u64::saturating_add);
    manifest["covered"]["next_id"].as_u64().filter(|next_id| rows < *next_id).unwrap_or(0)
}

fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}
