//! The wire protocol: requests in, RESP2 and RESP3 replies out.

mod error;
mod output;
pub mod parse;
mod reply;
mod reply_items;
mod request;

pub use error::{Error, Outcome};
pub use output::{Mark, Output, Piece};
pub use reply::{FlushReply, Protocol, REPLY_TOO_LARGE, Reply};
pub use reply_items::{MALFORMED_REPLY, ReplyItems, ReplyScanner};
pub use request::{OwnedRequest, Request, Span, encode_request, put_bulk, put_header};
