//! The kinds of value that settings take, each with its parser and printer.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::text::number::{parse_f64, parse_i64};

/// The syntax of a setting whose field has type `T`. The constants are explained at
/// [`super::Setting`].
pub trait Kind<T> {
    const IS_LIST: bool = false;
    const ACCUMULATES: bool = false;

    /// `current` is the value so far, for a setting that `text` may change only in part.
    fn parse(&self, text: &[u8], current: &T) -> Result<T, String>;
    fn print(&self, value: &T) -> Vec<u8>;
}

pub fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

pub struct Bool;

impl Kind<bool> for Bool {
    fn parse(&self, text: &[u8], _: &bool) -> Result<bool, String> {
        match text.to_ascii_lowercase().as_slice() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn print(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

pub const INT_MAX: i64 = i32::MAX as i64;
pub const LONG_MAX: i64 = i64::MAX;

fn within<T: TryFrom<i64>>(value: i64, min: i64, max: i64) -> Result<T, String> {
    let value = Some(value).filter(|value| (min..=max).contains(value));
    value
        .and_then(|value| value.try_into().ok())
        .ok_or_else(|| format!("argument must be between {min} and {max} inclusive"))
}

/// An integer between two bounds.
pub struct Int(pub i64, pub i64);

impl<T: TryFrom<i64> + ToString> Kind<T> for Int {
    fn parse(&self, text: &[u8], _: &T) -> Result<T, String> {
        within(
            parse_i64(text).ok_or("argument couldn't be parsed into an integer")?,
            self.0,
            self.1,
        )
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// An integer that is clamped to two bounds instead of being refused.
pub struct Clamped(pub u32, pub u32);

impl Kind<u32> for Clamped {
    fn parse(&self, text: &[u8], current: &u32) -> Result<u32, String> {
        Ok(Int(0, INT_MAX).parse(text, current)?.clamp(self.0, self.1))
    }

    fn print(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A size between two bounds, with an optional unit: `k` is 1000 bytes and `kb` is 1024.
pub struct Memory(pub i64, pub i64);

pub fn parse_memory(text: &[u8]) -> Option<i64> {
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = match unit {
        "" | "b" => 1,
        "k" => 1_000,
        "m" => 1_000_000,
        "g" => 1_000_000_000,
        "kb" => 1 << 10,
        "mb" => 1 << 20,
        "gb" => 1 << 30,
        _ => return None,
    };
    digits.parse::<i64>().ok()?.checked_mul(unit)
}

impl Kind<usize> for Memory {
    fn parse(&self, text: &[u8], _: &usize) -> Result<usize, String> {
        within(parse_memory(text).ok_or("argument must be a memory value")?, self.0, self.1)
    }

    fn print(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A size with an optional unit, or -1 for off.
pub struct SizeOrOff;

impl Kind<i64> for SizeOrOff {
    fn parse(&self, text: &[u8], current: &i64) -> Result<i64, String> {
        parse_memory(text).map_or_else(|| Int(-1, LONG_MAX).parse(text, current), Ok)
    }

    fn print(&self, value: &i64) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A size in bytes, or a percentage of some total that the setting names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amount {
    Bytes(usize),
    Percent(usize),
}

impl Default for Amount {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl Amount {
    #[inline]
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (whole as u128 * percent as u128 / 100) as usize,
        }
    }
}

pub struct MemoryOrPercent;

impl Kind<Amount> for MemoryOrPercent {
    fn parse(&self, text: &[u8], _: &Amount) -> Result<Amount, String> {
        const MALFORMED: &str = "argument must be a memory or percent value";
        match text.strip_suffix(b"%").map(parse_i64) {
            Some(Some(percent @ 0..=100)) => Ok(Amount::Percent(percent as usize)),
            Some(Some(101..)) => Err("percentage argument must be less or equal to 100".into()),
            Some(_) => Err(MALFORMED.into()),
            None => Ok(Amount::Bytes(parse_memory(text).ok_or(MALFORMED)? as usize)),
        }
    }

    fn print(&self, value: &Amount) -> Vec<u8> {
        match value {
            Amount::Bytes(bytes) => bytes.to_string().into(),
            Amount::Percent(percent) => format!("{percent}%").into(),
        }
    }
}

/// Unix permission bits.
pub struct Octal;

impl Kind<u32> for Octal {
    fn parse(&self, text: &[u8], _: &u32) -> Result<u32, String> {
        let value = str::from_utf8(text).ok().and_then(|text| i64::from_str_radix(text, 8).ok());
        within(value.ok_or("argument couldn't be parsed as an octal number")?, 0, 0o777)
    }

    fn print(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

/// Any bytes.
pub struct Text;

impl Kind<Vec<u8>> for Text {
    fn parse(&self, text: &[u8], _: &Vec<u8>) -> Result<Vec<u8>, String> {
        Ok(text.into())
    }

    fn print(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// A path, or the empty string for none.
pub struct Path;

impl Kind<Option<PathBuf>> for Path {
    fn parse(&self, text: &[u8], _: &Option<PathBuf>) -> Result<Option<PathBuf>, String> {
        Ok((!text.is_empty()).then(|| OsStr::from_bytes(text).into()))
    }

    fn print(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_ref().map_or_else(Vec::new, |path| path.as_os_str().as_bytes().into())
    }
}

/// Numbers from 0 to 100.
pub struct Percentiles;

impl Kind<Vec<f64>> for Percentiles {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<f64>) -> Result<Vec<f64>, String> {
        let parse = |word| match parse_f64(word) {
            Some(percentile @ 0.0..=100.0) => Ok(percentile),
            Some(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]"
                    .into())
            }
            None => Err("Invalid latency-tracking-info-percentiles parameters".into()),
        };
        words(text).map(parse).collect()
    }

    fn print(&self, value: &Vec<f64>) -> Vec<u8> {
        value.iter().map(f64::to_string).collect::<Vec<_>>().join(" ").into()
    }
}

/// The numbers of CPUs, as in `0-7:2,9`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CpuList {
    text: String,
    pub cpus: Vec<usize>,
}

pub struct Cpus;

impl Kind<CpuList> for Cpus {
    fn parse(&self, text: &[u8], _: &CpuList) -> Result<CpuList, String> {
        const MAX_CPUS: usize = 1024;
        let text = String::from_utf8_lossy(text).into_owned();
        let run = |part: &str| {
            let (range, step) = part.split_once(':').unwrap_or((part, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let [first, last, step] = [first, last, step]
                .map(|number| number.parse().ok().filter(|number| *number < MAX_CPUS));
            (first <= last && step? > 0).then_some((first?..=last?).step_by(step?))
        };
        let runs: Option<Vec<_>> = text.split_terminator(',').map(run).collect();
        let cpus = runs
            .ok_or("argument must be a list of CPUs, such as 0-7:2,9")?
            .into_iter()
            .flatten()
            .collect();
        Ok(CpuList { text, cpus })
    }

    fn print(&self, value: &CpuList) -> Vec<u8> {
        value.text.clone().into()
    }
}

/// The addresses of `bind`.
pub struct Addresses;

impl Kind<Vec<String>> for Addresses {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<String>) -> Result<Vec<String>, String> {
        const MAX_ADDRESSES: usize = 16;
        let addresses: Vec<_> =
            words(text).map(|word| String::from_utf8_lossy(word).into_owned()).collect();
        if addresses.len() > MAX_ADDRESSES {
            Err("Too many bind addresses specified.".into())
        } else if text.iter().any(|byte| b"\"'#".contains(byte)) {
            // A settings file could not hold it.
            Err("an address cannot have a quote or a # in it".into())
        } else {
            Ok(addresses)
        }
    }

    fn print(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }
}

/// Host names or addresses, separated by spaces.
pub struct Names;

impl Kind<Vec<String>> for Names {
    fn parse(&self, text: &[u8], _: &Vec<String>) -> Result<Vec<String>, String> {
        let names: Vec<_> = words(text).map(|word| String::from_utf8_lossy(word).into()).collect();
        // Such a value would turn a check off while it looks as if it were on.
        if names.is_empty() && !text.is_empty() {
            return Err("argument must hold a name, or be empty".into());
        }
        Ok(names)
    }

    fn print(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }
}

/// A value that is one of a few words.
pub trait Choice: Copy + PartialEq + 'static {
    const WORDS: &[(&str, Self)];

    fn word(self) -> &'static str {
        Self::WORDS.iter().find(|(_, choice)| *choice == self).expect("every choice has a word").0
    }

    fn from_word(text: &[u8]) -> Result<Self, String> {
        let found = Self::WORDS.iter().find(|(word, _)| word.as_bytes().eq_ignore_ascii_case(text));
        found.map(|(_, choice)| *choice).ok_or_else(|| {
            let words: Vec<_> = Self::WORDS.iter().map(|(word, _)| *word).collect();
            format!("argument(s) must be one of the following: {}", words.join(", "))
        })
    }
}

pub struct OneOf;

impl<T: Choice> Kind<T> for OneOf {
    fn parse(&self, text: &[u8], _: &T) -> Result<T, String> {
        T::from_word(text)
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.word().into()
    }
}

/// Declares an enum that is a [`Choice`].
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $first:ident = $first_word:literal, $($variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $name {
            #[default]
            $first,
            $($variant,)*
        }

        impl $crate::settings::Choice for $name {
            const WORDS: &[(&str, Self)] = &[($first_word, Self::$first), $(($word, Self::$variant),)*];
        }
    };
}

pub(super) use choice;

choice!(LogLevel { Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning", Nothing = "nothing", });

choice! {
    SyslogFacility {
        User = "user",
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
    }
}

choice! {
    /// Which clients may do something dangerous.
    Permission { No = "no", Yes = "yes", Local = "local", }
}

choice! {
    /// The init system to report to.
    Supervision { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no", }
}

choice! {
    /// Whether a TLS client must show a certificate.
    ClientAuth { No = "no", Yes = "yes", Optional = "optional", }
}

choice! {
    /// The pub/sub channels that a new ACL user may use.
    DefaultChannels { All = "allchannels", None = "resetchannels", }
}

choice! {
    /// The field of a client's certificate that names its ACL user.
    CertificateField { Off = "off", CommonName = "CN", Uri = "URI", }
}

impl Permission {
    pub fn allows(self, is_local: bool) -> bool {
        self == Self::Yes || (self == Self::Local && is_local)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoThreads {
    #[default]
    Auto,
    Fixed(usize),
}

impl IoThreads {
    /// The number of threads. `auto` leaves one core to the kernel's network work and the
    /// background threads. Below four cores, passing work between threads costs more than it gives,
    /// and past eight threads the executor is the limit.
    pub fn resolve(self, cpus: usize) -> usize {
        match self {
            Self::Fixed(threads) => threads,
            Self::Auto if cpus < 4 => 1,
            Self::Auto => (cpus - 1).min(8),
        }
    }
}

pub struct AutoOrCount;

impl Kind<IoThreads> for AutoOrCount {
    fn parse(&self, text: &[u8], _: &IoThreads) -> Result<IoThreads, String> {
        if text.eq_ignore_ascii_case(b"auto") {
            Ok(IoThreads::Auto)
        } else {
            Int(1, 128).parse(text, &0).map(IoThreads::Fixed)
        }
    }

    fn print(&self, value: &IoThreads) -> Vec<u8> {
        match value {
            IoThreads::Auto => "auto".into(),
            IoThreads::Fixed(threads) => threads.to_string().into(),
        }
    }
}
