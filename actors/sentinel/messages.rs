//! The message that the Sentinel actor accepts, from the executor.

use std::sync::Arc;

use troupe_engine::drivers::SentinelWork;
use troupe_engine::settings::Settings;

use crate::platform::mailbox::mailbox;
use crate::platform::net::tls::Tls;

mailbox!(SentinelMailbox accepts SentinelMessage: SentinelOrders);

/// Carry out these orders, under these settings. What comes of each is sent as a `SentinelEvent`.
pub struct SentinelOrders(pub SentinelWork, pub Arc<Settings>, pub Tls);
