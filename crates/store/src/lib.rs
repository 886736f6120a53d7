//! What lasts: on sled and day files, or in memory.
