use crate::resp::{put_bulk, put_header};
use crate::text::number::format_f64;

/// The stream of commands that repeats every write by its effect, for the log and for replicas.
#[derive(Default)]
pub struct Feed {
    /// While nobody reads the feed, records are not even built.
    pub is_enabled: bool,
    /// Whether the running command has propagated itself.
    pub rewritten: bool,
    bytes: Vec<u8>,
    /// How many bytes have been taken before these.
    taken: u64,
    /// The database that a reader has selected at the end of the stream.
    db: Option<usize>,
    /// Where the records that must apply atomically begin, and how many they are.
    unit_start: usize,
    unit_records: usize,
    record: FeedRecord,
}

/// One command being built.
#[derive(Default)]
pub struct FeedRecord {
    bulks: Vec<u8>,
    count: usize,
}

impl FeedRecord {
    pub fn arg(&mut self, arg: impl AsRef<[u8]>) -> &mut Self {
        put_bulk(&mut self.bulks, arg.as_ref());
        self.count += 1;
        self
    }

    pub fn args(&mut self, args: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        args.into_iter().fold(self, Self::arg)
    }

    pub fn int(&mut self, value: impl itoa::Integer) -> &mut Self {
        self.arg(itoa::Buffer::new().format(value))
    }

    pub fn double(&mut self, value: f64) -> &mut Self {
        self.arg(&*format_f64(value))
    }

    fn move_to(&mut self, out: &mut Vec<u8>) {
        const KEPT_CAPACITY: usize = 64 * 1024;
        put_header(out, b'*', std::mem::take(&mut self.count));
        out.append(&mut self.bulks);
        self.bulks.shrink_to(KEPT_CAPACITY);
    }
}

impl Feed {
    #[inline]
    pub fn append(&mut self, db: usize, build: impl FnOnce(&mut FeedRecord)) {
        if !self.is_enabled {
            return;
        }
        if self.db.replace(db) != Some(db) {
            self.record.arg("SELECT").int(db).move_to(&mut self.bytes);
        }
        build(&mut self.record);
        self.record.move_to(&mut self.bytes);
        self.unit_records += 1;
    }

    /// Ends a command, transaction or script. Several records are wrapped in a transaction.
    #[inline]
    pub fn end_unit(&mut self) {
        if self.unit_records > 1 {
            self.bytes.splice(self.unit_start..self.unit_start, *b"*1\r\n$5\r\nMULTI\r\n");
            self.bytes.extend_from_slice(b"*1\r\n$4\r\nEXEC\r\n");
        }
        (self.unit_start, self.unit_records) = (self.bytes.len(), 0);
    }

    /// How many bytes have been fed since start-up.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.taken + self.bytes.len() as u64
    }

    /// Makes the next record name its database, for a reader that starts there.
    pub fn forget_selection(&mut self) {
        self.db = None;
    }

    /// Takes what has been fed so far. Call it between units.
    pub fn take(&mut self) -> Vec<u8> {
        self.unit_start = 0;
        self.taken = self.offset();
        std::mem::take(&mut self.bytes)
    }
}
