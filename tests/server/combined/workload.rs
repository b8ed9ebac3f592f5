//! The data that a scenario starts from, and the writes that it then makes.

use fastrand::Rng;

pub type Command = Vec<Vec<u8>>;

const FAR_OFF: &str = "100000";

#[derive(Debug, Clone, Copy)]
pub struct Data {
    pub small_keys: usize,
    /// Of a small key, and of an element.
    pub value_len: usize,
    /// There are this many of each type.
    pub collections: usize,
    pub elements: usize,
    pub huge_len: usize,
    pub compresses: bool,
    pub has_field_deadlines: bool,
}

/// Draws commands. In a template, `K` is a small key, `N` the number of a collection, `E` an
/// element's name and `.E` its path, `V` a value, `J` one in JSON, `I` an index among the elements,
/// `O` an offset in a huge string and `B` four bytes.
pub struct Workload {
    pub data: Data,
    pub rng: Rng,
}

/// Each leaves the data at about its size.
#[rustfmt::skip]
const STEADY: &[&[&str]] = &[
    &["SET K V KEEPTTL"], &["SET K V KEEPTTL"], &["SET K V KEEPTTL"], &["SETRANGE K 3 abc"], &["EXPIRE K 200000"],
    &["HSET hash:N E V"], &["HSET hash:N E V"], &["HDEL hash:N E", "HSET hash:N E x"],
    &["SREM set:N E", "SADD set:N E"], &["ZINCRBY zset:N I E"], &["ZPOPMIN zset:N", "ZADD zset:N I E"],
    &["LPOP list:N", "RPUSH list:N V"], &["RPOP list:N", "LPUSH list:N V"], &["LSET list:N I V"],
    &["XADD stream:N * f V", "XDEL stream:N I-1"], &["XREADGROUP GROUP g c COUNT 1 STREAMS stream:N >"], &["XACK stream:N g I-1"],
    &["XADD stream:N IDMP p E * f V"], &["XNACK stream:N g FAIL IDS 1 I-1 FORCE"], &["LMOVEM list:N list:N LEFT RIGHT COUNT 3 OBO"],
    &["ARSET array:N I V"], &["ARDEL array:N I", "ARSET array:N I V"], &["ARSEEK array:N I", "ARINSERT array:N V"],
    &["VADD vectors:N VALUES 2 I 50 E M 4 EF 4"], &["VREM vectors:N E", "VADD vectors:N VALUES 2 50 I E M 4 EF 4"],
    &["BF.ADD bloom O", "CF.ADD cuckoo O", "CF.DEL cuckoo E"], &["CMS.INCRBY counts O 2", "TOPK.ADD top E O"],
    &["TDIGEST.ADD digest O I"], &["TDIGEST.ADD digest O", "TDIGEST.RANK digest O"],
    &["TS.ADD series:N I O ON_DUPLICATE SUM"], &["TS.DEL series:N I I", "TS.ADD series:N I O"], &["TS.INCRBY series:N O TIMESTAMP 9000000"],
    &["JSON.SET json:N .E J"], &["JSON.DEL json:N .E", "JSON.SET json:N .E J"], &["JSON.ARRPOP json:N list I", "JSON.ARRAPPEND json:N list I"],
    &["HSET E words .E number O vector B"], &["DEL E", "HSET E words O tag I vector B"], &["FT.AGGREGATE search * GROUPBY 1 @tag REDUCE COUNT 0 TIMEOUT 0"],
    &["FT.SUGADD words:N E 1.5 INCR"], &["FT.SUGDEL words:N E", "FT.SUGADD words:N E O PAYLOAD J"],
    &["SETBIT huge:N O 1"], &["SETRANGE huge:N O abcdef"], &["BITFIELD huge:N INCRBY u8 O 1"],
    &["MULTI", "HSET hash:N E V", "SET K V KEEPTTL", "EXEC"], &["EVAL redis.call('hset',KEYS[1],ARGV[1],1) 1 hash:N E"],
];

#[rustfmt::skip]
const MOVING: &[&[&str]] = &[
    &["RENAME hash:N moved", "RENAME moved hash:N"], &["RENAME huge:N moved", "EXPIRE moved 200000", "RENAME moved huge:N"],
    &["MOVE zset:N 5", "SELECT 5", "MOVE zset:N 0", "SELECT 0"], &["SWAPDB 0 7", "SWAPDB 7 0"], &["EXPIRE list:N 200000"],
    &["RENAME series:N moved", "TS.ALTER moved LABELS last E", "RENAME moved series:N"],
];

/// The first four are just large enough to be saved a page at a time.
const SKETCHES: [&str; 5] = [
    "BF.RESERVE bloom 0.01 200000",
    "CF.RESERVE cuckoo 300000 BUCKETSIZE 3",
    "CMS.INITBYDIM counts 35000 2",
    "TOPK.RESERVE top 10 17000 2 0.9",
    "TDIGEST.CREATE digest COMPRESSION 5",
];

/// It covers small documents, and the large hashes.
const INDEX: &str = "FT.CREATE search PREFIX 2 element: hash: SCHEMA words TEXT tag TAG SORTABLE number NUMERIC \
    element:1 TAG vector VECTOR HNSW 10 TYPE INT8 DIM 4 DISTANCE_METRIC L2 M 4 EF_CONSTRUCTION 8";

const DELETING: &[&str] = &[
    "DEL bloom",
    "DEL hash:N",
    "DEL words:N",
    "TS.DEL series:N 3 +",
    "UNLINK set:N",
    "ZREMRANGEBYRANK zset:N 5 -1",
    "LTRIM list:N 0 3",
    "SET huge:N x",
    "ARDELRANGE array:N 3 100000",
    "XTRIM stream:N MAXLEN 2",
    "JSON.SET json:N $ {\"list\":[]}",
];

impl Data {
    /// About 20 MB, in any proportion.
    pub fn draw(rng: &mut Rng) -> Self {
        let (value_len, collections) = (*rng.choice(&[200, 1000, 3000]).unwrap(), rng.usize(1..4));
        let [small, large, huge] =
            *rng.choice(&[[16, 2, 1], [3, 16, 1], [4, 4, 12], [7, 7, 6]]).unwrap();
        Self {
            small_keys: (small << 20) / (value_len + 300),
            value_len,
            collections,
            elements: (large << 20) / (4 * value_len + 600) / collections,
            huge_len: (huge << 20) / collections,
            compresses: rng.bool(),
            has_field_deadlines: rng.bool(),
        }
    }

    /// A collection or huge string takes no more than this.
    pub fn largest_value(&self) -> usize {
        self.huge_len.max(self.elements * (self.value_len + 200) * 5 / 4)
    }
}

impl Workload {
    fn value(&mut self, len: usize) -> Vec<u8> {
        let mut value = vec![self.rng.u8(b'a'..=b'z'); len];
        if !self.data.compresses {
            self.rng.fill(&mut value);
        }
        value
    }

    fn command(&mut self, template: &str, number: usize, index: usize) -> Command {
        let word = |word: &str| match word {
            "V" => self.value(self.data.value_len),
            "K" => format!("key:{}", self.rng.usize(..self.data.small_keys)).into(),
            "E" => format!("element:{index}").into(),
            ".E" => format!(".element:{index}").into(),
            "J" => format!("[{},\"{index:040}\"]", self.rng.f64()).into(),
            "B" => self.rng.u32(..).to_le_bytes().into(),
            "I" => index.to_string().into(),
            "I-1" => format!("{index}-1").into(),
            "O" => self.rng.usize(..self.data.huge_len - 8).to_string().into(),
            _ => word.replace(":N", &format!(":{number}")).into(),
        };
        template.split(' ').map(word).collect()
    }

    /// Half of the small keys have deadlines, so that a `volatile-` policy has some to evict.
    pub fn load(&mut self) -> Vec<Command> {
        let mut commands = Vec::new();
        for key in 0..self.data.small_keys {
            let deadline = if key % 2 == 0 { format!(" EX {FAR_OFF}") } else { String::new() };
            commands.push(self.command(&format!("SET key:{key} V{deadline}"), 0, 0));
        }
        commands.extend(SKETCHES.map(|template| self.plain(template)));
        commands.push(self.plain(INDEX));
        for index in 0..150 {
            commands.push(self.command("HSET E words O number I vector B", 0, index));
            let adds =
                ["BF.ADD bloom E", "CF.ADD cuckoo E", "CMS.INCRBY counts E 1", "TOPK.ADD top E"];
            commands.extend(adds.map(|template| self.command(template, 0, index)));
        }
        for number in 0..self.data.collections {
            let series = [
                "TS.CREATE series:N CHUNK_SIZE 48 DUPLICATE_POLICY LAST LABELS kind raw",
                "TS.CREATE sums:N",
                "TS.CREATERULE series:N sums:N AGGREGATION sum 10",
            ];
            commands.extend(series.map(|template| self.command(template, number, 0)));
            commands.push(self.command("JSON.SET json:N $ {\"list\":[]}", number, 0));
            for index in 0..self.data.elements {
                let adds = [
                    "TS.ADD series:N I O",
                    "HSET hash:N E V",
                    "SADD set:N E",
                    "ZADD zset:N I E",
                    "RPUSH list:N V",
                    "ARINSERT array:N V",
                    "XADD stream:N I-1 f V",
                ];
                commands.extend(adds.map(|template| self.command(template, number, index)));
                if index % 16 == 0 {
                    let add = "VADD vectors:N VALUES 2 I 50 E M 4 EF 4 SETATTR V";
                    commands.push(self.command(add, number, index));
                }
                if index % 4 == 0 {
                    let adds = [
                        "JSON.SET json:N .E J",
                        "JSON.ARRAPPEND json:N list I",
                        "FT.SUGADD words:N E 1 PAYLOAD J",
                    ];
                    commands.extend(adds.map(|template| self.command(template, number, index)));
                }
                if self.data.has_field_deadlines && index % 7 == 0 {
                    commands.push(self.command("HEXPIRE hash:N 100000 FIELDS 1 E", number, index));
                }
            }
            let groups =
                ["XGROUP CREATE stream:N g 0", "XREADGROUP GROUP g c COUNT 50 STREAMS stream:N >"];
            commands.extend(groups.map(|template| self.command(template, number, 0)));
            let mut huge = self.command("SET huge:N", number, 0);
            huge.push(self.value(self.data.huge_len));
            commands.push(huge);
        }
        commands
    }

    fn draw_from(&mut self, choices: &[&[&str]]) -> Vec<Command> {
        let (number, index) =
            (self.rng.usize(..self.data.collections), self.rng.usize(..self.data.elements));
        let templates = *self.rng.choice(choices).unwrap();
        templates.iter().map(|template| self.command(template, number, index)).collect()
    }

    pub fn steady(&mut self) -> Vec<Command> {
        let choices = if self.rng.u32(..200) == 0 { MOVING } else { STEADY };
        self.draw_from(choices)
    }

    pub fn deletion(&mut self) -> Vec<Command> {
        let template = *self.rng.choice(DELETING).unwrap();
        self.draw_from(&[&[template]])
    }

    pub fn new_key(&mut self, number: usize) -> Command {
        self.command(&format!("SET new:{number} V EX {FAR_OFF}"), 0, 0)
    }

    pub fn plain(&mut self, template: &str) -> Command {
        self.command(template, 0, 0)
    }
}
