//! The message that the slot link accepts, from the executor.

use troupe_engine::migration::LinkOrder;

use crate::platform::mailbox::mailbox;
use crate::platform::net::tls::Tls;

mailbox!(SlotLinkMailbox accepts SlotLinkMessage: SlotLinkOrder);

/// Import slots, acknowledge, stop, or call another node. A new connection uses this TLS configuration.
pub struct SlotLinkOrder(pub LinkOrder, pub Tls);
