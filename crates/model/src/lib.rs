//! Domain types and their wire forms.
