//! Black-box tests: a real server, real sockets.

mod actors;
mod applications;
mod blocking;
mod connections;
mod hashes;
mod keys;
mod lists;
mod network;
mod protocol;
mod pubsub;
mod sets;
mod strings;
mod support;
mod tracking;
mod transactions;
