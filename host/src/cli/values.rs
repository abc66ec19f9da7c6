//! Parsers for the values of options.

use std::time::Duration;

/// A count of at least one.
pub(super) fn count(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|&count| count > 0)
        .ok_or_else(|| "give a whole number, 1 or more".into())
}

/// A finite number above zero.
pub(super) fn positive(text: &str) -> Result<f64, String> {
    non_negative(text)
        .ok()
        .filter(|&value| value > 0.0)
        .ok_or_else(|| "give a number above 0".into())
}

/// A finite number, zero or above.
pub(super) fn non_negative(text: &str) -> Result<f64, String> {
    let value = text.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    value.ok_or_else(|| "give a number, 0 or more".into())
}

/// Bytes, as in `512M`, `1.5GiB` or `2GB`. A bare letter is a power of 1024.
pub(super) fn size(text: &str) -> Result<u64, String> {
    let remedy = || "give a size such as 512M or 4GiB".to_string();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let (base, prefix) = match unit.strip_suffix("ib") {
        Some(prefix) => (1024.0, prefix),
        None => unit.strip_suffix('b').map_or((1024.0, unit.as_str()), |prefix| (1000.0, prefix)),
    };
    let power =
        ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix).ok_or_else(remedy)?;
    Ok((positive(number.trim()).map_err(|_| remedy())? * f64::powi(base, power as i32)) as u64)
}

/// A time, as in `90s`, `5m` or `1h 30m`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let seconds =
        non_negative(text).ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or_else(|| "give a time such as 90s, 5m or 2h".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_and_decimal_units() {
        let parsed = ["100", "2k", "1.5GiB", "2 MB", "1g"].map(|text| size(text).unwrap());
        assert_eq!(parsed, [100, 2048, 3 << 29, 2_000_000, 1 << 30]);
        assert!(["", "G", "-1G", "3 parsecs", "0"].iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn a_bare_duration_is_seconds() {
        assert_eq!(duration("1.5"), Ok(Duration::from_millis(1500)));
        assert_eq!(duration("1h 30m"), Ok(Duration::from_secs(5400)));
        assert!(duration("soon").is_err());
    }
}
