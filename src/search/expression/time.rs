//! The functions on dates. Times are in seconds since 1970, and all is in UTC.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::tz::{Offset, TimeZone};

use super::Work;
use crate::resp::Outcome;
use crate::search::value::Value;

pub const DAY: i64 = 24 * 60 * 60;

fn timestamp(value: &Value) -> Option<Timestamp> {
    Timestamp::from_second(value.to_number().filter(|it| !it.is_nan())? as i64).ok()
}

fn since_1970(value: &Value) -> Option<Timestamp> {
    timestamp(value).filter(|time| time.as_second() >= 0)
}

fn layout(args: &[Value]) -> Option<&[u8]> {
    args.get(1).map_or(Some(b"%FT%TZ"), Value::as_bytes)
}

pub fn round(args: &[Value], unit: i64) -> Outcome<Option<Value>> {
    Ok(since_1970(&args[0]).map(|time| Value::Number((time.as_second() / unit * unit) as f64)))
}

pub fn of_date(args: &[Value], part: fn(Date) -> f64) -> Outcome<Option<Value>> {
    Ok(since_1970(&args[0]).map(|time| Value::Number(part(Offset::UTC.to_datetime(time).date()))))
}

pub fn start_of_month(date: Date) -> f64 {
    date.first_of_month().duration_since(Date::constant(1970, 1, 1)).as_secs_f64()
}

pub fn format(args: &[Value], work: &mut Work) -> Outcome<Option<Value>> {
    // Four bytes of a layout can ask for a width of 99.
    const MOST_GROWTH: usize = 64;
    let (Some(time), Some(layout)) = (timestamp(&args[0]), layout(args)) else { return Ok(None) };
    work.spend(layout.len().saturating_mul(MOST_GROWTH))?;
    let config = Config::new().custom(PosixCustom::new()).lenient(true);
    let (time, mut text) = (time.to_zoned_datetime(TimeZone::UTC), String::new());
    let written = BrokenDownTime::from(&time).format_with_config(&config, layout, &mut text);
    Ok((written.is_ok() && !text.is_empty()).then(|| Value::string(&text)))
}

/// What the layout leaves out is as at the start of 1970.
pub fn parse(args: &[Value]) -> Option<Value> {
    let (mut time, _) = BrokenDownTime::parse_prefix(layout(args)?, args[0].as_bytes()?).ok()?;
    time.set_offset(time.offset().or(Some(Offset::UTC)));
    if time.timestamp().is_none() && time.to_date().is_err() {
        time.set_year(time.year().or(Some(1970))).ok()?;
        time.set_month(time.month().or(Some(1))).ok()?;
        time.set_day(time.day().or(Some(1))).ok()?;
    }
    Some(Value::Number(time.to_timestamp().ok()?.as_second() as f64))
}
