use quadmill_storage::{Flavour, Flavours};

use super::*;

fn empty(most_merge_terms: u64) -> Layout {
    Layout { most_tail_bytes: 1 << 20, most_merge_terms, most_span: 1 << 31, ..Layout::default() }
}

fn push(layout: &mut Layout, rows: u64) {
    let first_id = layout.chunks.last().map_or(1, |last| last.first_id + last.span);
    layout.chunks.push(ChunkLayout {
        name: format!("{first_id}+{rows}"),
        first_id,
        span: rows,
        rows,
        terms: rows,
        resolved: true,
        ..ChunkLayout::default()
    });
}

fn with_rows(rows: &[u64]) -> Layout {
    let mut layout = empty(1000);
    rows.iter().for_each(|rows| push(&mut layout, *rows));
    layout
}

fn at_most(max_chunks: usize) -> Thresholds {
    Thresholds { max_chunks, ..Thresholds::default() }
}

/// Does to the layout what the merge would, and fails unless its chunks are neighbours in it.
fn finish(layout: &mut Layout, job: &Job) {
    let names: Vec<_> = layout.chunks.iter().map(|chunk| chunk.name.clone()).collect();
    let start = names.windows(job.chunks.len()).position(|run| run == job.chunks).unwrap();
    let newer = layout.chunks.split_off(start + job.chunks.len());
    layout.chunks.truncate(start);
    push(layout, job.rows);
    layout.chunks.extend(newer);
}

#[test]
fn a_build_is_due_by_rows_by_memory_or_by_age() {
    let (limits, start) = (Thresholds::default(), SystemTime::UNIX_EPOCH);
    let due = |tail_rows, tail_bytes, seconds| {
        let layout = Layout { tail_rows, tail_bytes, tail_since: Some(start), ..empty(0) };
        build_due_in(&layout, &limits, start + Duration::from_secs(seconds)).unwrap().as_secs()
    };
    assert_eq!(build_due_in(&empty(0), &limits, start), None);
    assert_eq!(due(999_999, 0, 10), 20);
    assert_eq!(due(1_000_000, 0, 10), 0);
    assert_eq!(due(1, 1 << 20, 10), 0);
    assert_eq!(due(0, 0, 31), 0);
}

#[test]
fn only_too_many_chunks_merge_and_then_those_of_like_size() {
    let layout = with_rows(&[400, 10, 10, 10]);
    assert_eq!(rewrite_due(&layout, &at_most(4), &[]), None);
    let job = rewrite_due(&layout, &at_most(3), &[]).unwrap();
    assert_eq!((job.kind, job.chunks.len(), job.rows), (Kind::Merge, 3, 30));
}

#[test]
fn full_grown_chunks_and_those_caught_between_them_do_not_count() {
    let layout = with_rows(&[600, 5, 600, 5, 600, 5, 5]);
    assert_eq!(rewrite_due(&layout, &at_most(2), &[]), None);
    assert_eq!(rewrite_due(&layout, &at_most(1), &[]).unwrap().rows, 10);
}

#[test]
fn merging_fully_stops_at_the_limit_on_terms() {
    let layout = with_rows(&[300, 300, 300, 300, 300, 900]);
    let rows = |ids| Vec::from_iter(merge_fully(&layout, &ids).iter().map(|job| job.rows));
    assert_eq!(rows(0..u64::MAX), [900, 600]);
    assert_eq!(rows(301..901), [600]);
}

#[test]
fn a_chunk_with_many_dead_rows_is_swept_even_if_it_is_full_grown() {
    let mut layout = with_rows(&[700, 200, 100]);
    layout.chunks[0].dead = 139;
    assert_eq!(rewrite_due(&layout, &at_most(12), &[]), None);
    layout.chunks[0].dead = 140;
    let job = rewrite_due(&layout, &at_most(12), &[]).unwrap();
    assert_eq!((job.kind, job.rows), (Kind::Sweep, 700));
}

#[test]
fn unresolved_chunks_are_resolved_and_not_merged() {
    let mut layout = with_rows(&[10, 10, 10, 10, 10]);
    assert_eq!(resolve_due(&layout), None);
    layout.chunks[2..].iter_mut().for_each(|chunk| chunk.resolved = false);
    assert_eq!(resolve_due(&layout).unwrap().rows, 30);
    assert_eq!(rewrite_due(&layout, &at_most(1), &[]).unwrap().rows, 20);
    assert_eq!(merge_fully(&layout, &(0..u64::MAX))[0].rows, 20);
}

#[test]
fn a_chunk_that_lacks_a_flavour_gets_a_job() {
    let mut layout = with_rows(&[10, 20]);
    layout.chunks[1].serves = Flavours::default().without(Flavour::Posgi);
    let job = rewrite_due(&layout, &at_most(12), &[]).unwrap();
    assert_eq!((job.kind, job.rows), (Kind::Flavour, 20));
    assert_eq!(rewrite_due(&layout, &at_most(12), &[&job]), None);
}

#[test]
fn jobs_side_by_side_lose_no_chunk_take_none_twice_and_fit_in_memory() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let limits = at_most(random.usize(1..8));
        let (mut layout, mut running, mut built) = (empty(5000), Vec::<Job>::new(), 0);
        for _ in 0..300 {
            if random.u8(..3) == 0 && !running.is_empty() {
                finish(&mut layout, &running.swap_remove(random.usize(..running.len())));
            } else {
                let rows = 1 << random.u32(..9);
                push(&mut layout, rows);
                built += rows;
            }
            running.extend(rewrite_due(&layout, &limits, &Vec::from_iter(&running)));
            assert!(running.iter().map(|job| job.rows).sum::<u64>() <= 5000, "seed {seed}");
        }
        running.iter().for_each(|job| finish(&mut layout, job));
        while let Some(job) = rewrite_due(&layout, &limits, &[]) {
            finish(&mut layout, &job);
        }
        assert!(countable_chunks(&layout) <= limits.max_chunks, "seed {seed}");
        assert_eq!(layout.chunks.iter().map(|chunk| chunk.rows).sum::<u64>(), built);
    }
}

#[test]
fn a_row_is_rewritten_a_logarithmic_number_of_times() {
    let (mut layout, mut rewritten, builds) = (empty(u64::MAX), 0, 4096);
    for _ in 0..builds {
        push(&mut layout, 1);
        while let Some(job) = rewrite_due(&layout, &at_most(12), &[]) {
            rewritten += job.rows;
            finish(&mut layout, &job);
        }
    }
    assert!(rewritten / builds < u64::from(builds.ilog2()) / 2, "{rewritten}");
}

#[test]
fn a_backlog_is_merged_only_as_far_as_needed_and_may_wait_until_that_is_wide() {
    let (mut layout, limits) = (with_rows(&[10; 30]), at_most(10));
    let job = rewrite_due(&layout, &limits, &[]).unwrap();
    assert_eq!(job.chunks.len(), 21);
    assert!(can_wait(&job, &layout, &limits));
    (0..28).for_each(|_| push(&mut layout, 10));
    let job = rewrite_due(&layout, &limits, &[]).unwrap();
    assert_eq!(job.chunks.len(), MAX_MERGE_INPUTS);
    assert!(!can_wait(&job, &layout, &limits));
}
