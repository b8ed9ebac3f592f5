//! Black-box tests: a real server, real sockets.

mod strings;
mod support;
