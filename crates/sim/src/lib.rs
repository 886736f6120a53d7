//! Simulated meters and networks.
