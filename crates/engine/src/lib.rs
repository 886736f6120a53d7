//! One share's queue, retries, routine reads and level monitors.
