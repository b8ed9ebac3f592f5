//! Black-box tests: a real server, real sockets.

mod actors;
mod applications;
mod connections;
mod keys;
mod network;
mod protocol;
mod pubsub;
mod sets;
mod strings;
mod support;
mod tracking;
mod transactions;
