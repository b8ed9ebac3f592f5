//! What an operator does with a lone server's files.

use fastrand::Rng;

use super::{Operator, wait_until};
use crate::world::clock::{MILLI, now, sleep};
use crate::world::{scheduler, trace};

impl Operator {
    /// What the server has acknowledged before a SAVE is in the file.
    pub async fn save(self) {
        let process = scheduler::process_on(0);
        let heads = self.histories.each_ref().map(|history| {
            let history = history.borrow();
            (process.is_some() && history.served_by == process).then_some(history.head)
        });
        if self.call(0, "SAVE").await.is_ok() && scheduler::process_on(0) == process {
            trace::count("saves confirmed");
            for (history, head) in self.histories.iter().zip(heads) {
                head.inspect(|head| history.borrow_mut().versions[*head].is_confirmed = true);
            }
        }
    }

    /// A backup shares the append-only files, and must do them no harm.
    pub async fn back_up(self, rng: &mut Rng) {
        for command in ["BACKUP CLEANUP", "BACKUP START", "BACKUP SEAL"] {
            self.hurry(20);
            self.call(0, command).await;
            sleep(rng.u64(..100 * MILLI)).await;
        }
        self.call(0, "BACKUP ABORT").await;
    }

    /// The promises hold again from the end of the first rewrite.
    pub async fn toggle_log(self, millis: u64) {
        self.unlogged_since.set(Some(now()));
        self.insist(0, "CONFIG SET appendonly no").await;
        sleep(millis * MILLI).await;
        self.hurry(40);
        self.insist(0, "CONFIG SET appendonly yes").await;
        wait_until("the append-only file is whole", async || {
            let info = self.call(0, "INFO persistence").await;
            let fields = ["aof_rewrite_in_progress", "aof_rewrite_scheduled"];
            fields.iter().all(|field| info.info(field) == "0")
                && info.info("aof_last_bgrewrite_status") == "ok"
        })
        .await;
        self.unlogged_since.set(None);
    }
}
