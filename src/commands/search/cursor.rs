//! FT.CURSOR, and the replies of aggregations that have a cursor.

use super::access::forbidden_prefix;
use super::arguments::error;
use crate::commands::access::allowed_keys;
use crate::commands::framework::find_original;
use crate::commands::prelude::*;
use crate::state::Search;
use crate::text::number::parse_u64;

impl Call<'_> {
    /// The first half of a cursor's reply.
    pub(super) fn reply_with_page(&mut self, Search { run, cursor, .. }: &mut Search) -> Outcome {
        let is_new = run.task.has_more() && cursor.as_ref().is_some_and(|cursor| cursor.id == 0);
        let limit = self.state.settings.search.cursor_limit;
        if is_new && self.state.cursors.count_for(&run.index) >= limit {
            return Err(error(format_args!(
                "INDEX_CURSOR_LIMIT of {limit} has been reached for an index"
            )));
        }
        self.reply.array(2).and_then(|()| run.reply(&mut self.reply))
    }

    /// The second half: its id, or 0 after the last row.
    pub(super) fn reply_with_cursor(&mut self, mut search: Search) -> Outcome {
        if !search.run.task.has_more() {
            self.db.discard_search(search.run);
            return self.reply.int(0);
        }
        let index = search.run.index.clone();
        search.run.pause(self.index_mut(&index));
        self.reply.int(self.state.cursors.put(search, self.db.now()))
    }

    /// The cursor that the next two arguments name, unless there is none.
    fn take_cursor(&mut self) -> Outcome<Option<Search>> {
        let name = self.args.bytes()?;
        let id = parse_u64(self.args.bytes()?).ok_or(Error::fixed("Bad cursor ID"))?;
        let Some(index) = self.find_index(name)? else { return Ok(None) };
        let search = self.state.cursors.get(id, self.db.now()).filter(|it| it.run.index == index);
        let Some(cursor) = search.and_then(|search| search.cursor.as_ref()) else {
            return Ok(None);
        };
        // Only the other shards know whether they would have let another user run the query.
        let is_stranger = self.state.cluster().is_some() && cursor.user != *self.client.user_name();
        let aggregate = find_original(b"ft.aggregate").expect("it is in the table");
        let may_not_aggregate = self.client.user.as_ref().is_some_and(|user| {
            let keys = allowed_keys(
                &user.borrow(),
                aggregate,
                self.args.request(),
                self.client.db,
                ACCESS,
            );
            forbidden_prefix(self.index(&index).definition(), &keys).is_some()
        });
        if is_stranger || may_not_aggregate {
            return Err(Error::fixed(
                "NOPERM User does not have the permissions to use the cursor",
            ));
        }
        Ok(self.state.cursors.take(id))
    }
}

fn read(call: &mut Call) -> Outcome {
    call.query(|call| {
        let mut options = call.args.clone();
        options.split_off(2)?;
        let count = options.eat("COUNT").then(|| options.natural()).transpose();
        let count = count.map_err(|_| Error::fixed("Bad value for COUNT"))?;
        options.finish()?;
        let mut search = call.take_cursor()?.ok_or(Error::fixed("Cursor not found"))?;
        let cursor = search.cursor.as_mut().expect("it is a cursor's");
        cursor.page = count.filter(|count| *count > 0).unwrap_or(cursor.page);
        search.run.task.set_page(cursor.page, call.reply.protocol);
        Ok(Some(search))
    })
}

fn delete(call: &mut Call) -> Outcome {
    let search = call.take_cursor()?.ok_or(Error::fixed("Cursor does not exist"))?;
    call.db.discard_search(search.run);
    call.reply.ok()
}

fn collect(call: &mut Call) -> Outcome {
    call.reply.int(call.state.close_stale_cursors(call.db))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![Command::container("ft.cursor|help", "1.1.0", "Reads and closes the cursors of aggregations.", vec![
        Command::new("ft.cursor|read", -4, read, READONLY).tips(&["request_policy:special", "dont_cache"])
            .doc("1.1.0", "O(N) in the rows", "index cursor:int [COUNT count:int]", "Reads the next rows of an aggregation."),
        Command::new("ft.cursor|del", 4, delete, READONLY).tips(&["request_policy:special", "dont_cache"])
            .doc("1.1.0", "O(1)", "index cursor:int", "Closes a cursor."),
        Command::new("ft.cursor|gc", -3, collect, READONLY).tips(&["dont_cache"])
            .doc("1.1.0", "O(N) in the cursors", "index [cursor:int]", "Closes the cursors that have been idle for too long, without waiting for the next sweep."),
    ])]
}
