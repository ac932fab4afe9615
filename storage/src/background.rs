//! Background threads, which have a lower priority than commits and reads.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// The cores that this process may use. Asking the system reads several files, so it is done once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Lowers the priority of the calling thread for good, to about a tenth of the others' weight.
pub fn run_in_background() {
    // Only Linux has a niceness for each thread. A failure to set it is harmless.
    #[cfg(target_os = "linux")]
    if let Ok(niceness) = rustix::process::nice(10) {
        ask_for_long_slices(niceness);
    }
}

/// Since Linux 6.12, a waking thread at once preempts one that has longer time slices. Without
/// this, every thread that handles a message would wait for a build's time slice to end.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "neither the C library nor rustix wraps sched_setattr")]
fn ask_for_long_slices(niceness: i32) {
    const SLICE_NANOSECONDS: u64 = 20_000_000;
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        sched_flags: 0,
        sched_nice: niceness,
        sched_priority: 0,
        sched_runtime: SLICE_NANOSECONDS,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads `attributes`, which outlives the call and gives its own size.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

/// The threads that build chunks, one for each core.
pub(crate) fn pool() -> Result<&'static ThreadPool> {
    static POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
        let builder = ThreadPoolBuilder::new().thread_name(|number| format!("build-{number}"));
        builder.start_handler(|_| run_in_background()).build().map_err(Error::internal)
    });
    POOL.as_ref().map_err(Error::clone)
}

/// Runs the tasks in order on up to `threads` new threads, which have the caller's priority. It
/// does not use the build pool, so a build never waits for a long task.
pub fn run_in_parallel<T: Sync, R: Send>(
    threads: usize,
    tasks: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let run_tasks = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let done = numbers.map_while(|at| Some(work(tasks.get(at)?).map(|result| (at, result))));
        done.collect::<Result<Vec<_>>>().inspect_err(|_| next.store(tasks.len(), Ordering::Relaxed))
    };
    let mut results = thread::scope(|scope| {
        // A thread that cannot start leaves its tasks to the others.
        let start = |_| thread::Builder::new().name("merge".into()).spawn_scoped(scope, run_tasks);
        let helpers: Vec<_> = (1..threads.min(tasks.len())).flat_map(start).collect();
        let mut results = run_tasks()?;
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok::<_, Error>(results)
    })?;
    results.sort_unstable_by_key(|(at, _)| *at);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
