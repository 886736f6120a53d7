//! gRPC stubs, TLS, the local CA and the API client.
