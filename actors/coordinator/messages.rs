//! The message that the coordinator accepts, from the executor.

use troupe_engine::shard_query::ShardQuery;

use crate::platform::mailbox::mailbox;
use crate::platform::net::tls::Tls;

mailbox!(CoordinatorMailbox accepts CoordinatorMessage: AskShards);

/// Send one client's request to the other shards, and tell the executor what they answer.
pub struct AskShards(pub ShardQuery, pub Tls);
