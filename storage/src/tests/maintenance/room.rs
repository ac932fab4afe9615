use super::*;
use crate::compaction;

#[test]
fn a_full_disk_refuses_adds_but_not_reads_or_deletes_and_mends_with_room() {
    let device = FaultyDevice::default();
    let store = open(&device, Memory::default()).unwrap();
    device.set_capacity(32 << 10);
    let try_add = |number| store.append(adds(&store, &[quad(number, 0, 0, 0)]).into());
    let held = (0..).take_while(|number| try_add(*number).is_ok()).count();
    assert!(try_add(1000).unwrap_err().is_disk_full());
    assert!(compaction::build_chunk(&store).unwrap_err().is_disk_full());
    assert_eq!(everything(&store).len(), held);

    store.append(batch(&store, [(Change::Delete, &quad(0, 0, 0, 0))]).into()).unwrap();
    assert!(store.failure().unwrap().is_disk_full());
    device.set_capacity(1 << 20);
    assert!(store.failure().is_none());
    try_add(1000).unwrap();
    compaction::build_chunk(&store).unwrap();
    let store = open(&device.only_what_was_synced(), Memory::default()).unwrap();
    assert_eq!((everything(&store).len(), faults(&store)), (held, Vec::new()));
}
