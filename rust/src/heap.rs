//! Handing freed memory back to the system.

/// With fewer training values than this, too little lies free to be worth the time.
const MANY_VALUES: usize = 4_000_000;

/// Each phase of a large fit frees tables that glibc keeps for the thread that made them, where the next phase's cannot
/// use them. They would add a fifth to the peak.
pub(crate) fn trim_after(training_values: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe extern "C" {
        safe fn malloc_trim(padding: usize) -> std::ffi::c_int;
    }
    if training_values >= MANY_VALUES {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        malloc_trim(0);
    }
}
