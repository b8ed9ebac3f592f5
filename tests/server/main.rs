//! Black-box tests: a real server, real sockets.

mod actors;
mod applications;
mod bitmaps;
mod blocking;
mod connections;
mod differences;
mod hashes;
mod hyperloglog;
mod keys;
mod lists;
mod network;
mod process;
mod protocol;
mod pubsub;
mod sets;
mod settings;
mod settings_reference;
mod settings_rewrite;
mod stream_groups;
mod streams;
mod strings;
mod support;
mod tracking;
mod transactions;
