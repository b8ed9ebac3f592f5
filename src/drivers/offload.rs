//! Passes the chunks of large reads on to their clients; see [`crate::offload`].

use crate::clients::ClientId;
use crate::commands::record_offloaded;
use crate::engine::Engine;
use crate::offload::{ReadChunk, ReadOrder};
use crate::resp::{Mark, Outcome, Output, REPLY_TOO_LARGE, Reply};

impl Engine {
    #[inline]
    pub fn take_read_orders(&mut self) -> Option<Vec<ReadOrder>> {
        self.offloads.has_orders().then(|| self.offloads.take_orders())
    }

    /// Whether [`Self::step_key_scan`] has something to do.
    #[inline]
    pub fn can_step_key_scan(&self) -> bool {
        self.offloads.has_key_scan() && self.is_data_whole()
    }

    pub fn step_key_scan(&mut self) {
        self.sync_clock();
        if self.is_data_whole()
            && let Some((id, nanos)) =
                self.offloads.step_key_scan(&mut self.keyspace, &mut self.state)
            && let Some(client) = self.state.clients.get_mut(id)
        {
            client.carried_nanos += nanos;
        }
    }

    /// `nanos` is the time that the reader has spent on this chunk.
    pub fn read_progressed(
        &mut self,
        id: ClientId,
        ReadChunk { output, end }: ReadChunk,
        nanos: u64,
    ) {
        self.sync_clock();
        let Some(client) = self.state.clients.get_mut(id) else { return };
        client.carried_nanos += nanos;
        let (route, len) = (client.route, output.len_since(Mark::default()));
        if let Some(outcome) = end {
            self.finish_read(id, output, outcome);
        } else if self.offloads.chunk_sent(id, len) {
            self.send_chunk(route, id, output);
        } else {
            self.abort_read(id, "it does not read a large reply whose keys are changing");
        }
        self.run_follow_ups();
    }

    fn send_chunk(&mut self, route: usize, id: ClientId, chunk: Output) {
        let (len, outbox) = (chunk.len_since(Mark::default()), self.outbox(route));
        outbox.output.append_shared(chunk);
        outbox.seal_for_credit(id, len);
    }

    fn finish_read(&mut self, id: ClientId, last: Output, outcome: Outcome) {
        let Some(offload) = self.offloads.finish(id) else { return };
        if let (Err(error), true) = (&outcome, offload.has_begun()) {
            return self.abort_read(id, error.text());
        }
        if offload.output_limit.is_some() && outcome == Err(REPLY_TOO_LARGE) {
            return self.abort_read(id, "the reply would pass its output buffer limit");
        }
        let Some(mut client) = self.state.clients.lend(id) else { return };
        let waiting = self.state.clients.end_wait(&mut client).expect("it waits for its read");
        let replied = offload.replied + last.len_since(Mark::default());
        record_offloaded(waiting.request.borrow(), &outcome, replied, &mut self.state, &mut client);
        if let Err(error) = &outcome {
            Reply::new(&mut self.outbox(client.route).output, client.protocol).error(error);
        } else if offload.has_begun() {
            self.send_chunk(client.route, id, last);
        } else {
            self.outbox(client.route).output.append_shared(last);
        }
        let out = &mut self.outbox(client.route).output;
        out.append(&offload.held_pushes);
        let mark = out.mark();
        self.end_command(&mut client, None, mark);
        self.hand_back(client);
    }

    /// Half a reply cannot be taken back, so the connection must end.
    fn abort_read(&mut self, id: ClientId, reason: &str) {
        log::warn!("Closing client id={id} in the middle of a reply: {reason}");
        self.state.process.host().count_slow_reader();
        self.state.clients.close(id);
    }

    pub(super) fn limit_offload_copies(&mut self) {
        if !self.offloads.is_empty() {
            let used_memory = self.state.process.host().used_memory();
            self.offloads.limit_copies(&self.keyspace, used_memory, self.state.snapshot_limit());
        }
    }
}
