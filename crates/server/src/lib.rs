//! The head-end under tokio, behind gRPC.
