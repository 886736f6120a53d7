//! Every fleet-wide decision.
