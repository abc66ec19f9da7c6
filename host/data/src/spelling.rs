//! How people spell numbers, missing values and dates.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;
use osn_base::Decimal;

const CURRENCIES: [char; 5] = ['$', '€', '£', '¥', '₹'];

/// Marks that separate thousands whatever the decimal mark is.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// The longest text that can be a decorated number.
const NUMERAL_BYTES: usize = 64;

/// Up to this many digits, a number's digits and its power of ten are both exact in f64, so one
/// division rounds correctly (Clinger, "How to Read Floating Point Numbers Accurately").
const EXACT_DIGITS: usize = 15;
const POWERS_OF_TEN: [f64; EXACT_DIGITS + 1] =
    [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// The finite number that `bytes` start with, as a program would write it, and its length.
#[inline(always)]
pub(super) fn leading_number(bytes: &[u8], allows_point: bool) -> Option<(f64, usize)> {
    let is_negative = *bytes.first()? == b'-';
    let (mut mantissa, mut end) = (0_u64, usize::from(is_negative | (bytes[0] == b'+')));
    let mut take_digits = |end: &mut usize| {
        let start = *end;
        while let Some(digit @ 0..10) = bytes.get(*end).map(|byte| byte.wrapping_sub(b'0')) {
            mantissa = mantissa.wrapping_mul(10).wrapping_add(digit.into());
            *end += 1;
        }
        *end - start
    };
    let (whole, mut fraction) = (take_digits(&mut end), 0);
    if bytes.get(end) == Some(&b'.') {
        allows_point.then_some(())?;
        end += 1;
        // A long fraction goes to the library at once, rather than being scanned twice.
        if bytes.get(end..end + EXACT_DIGITS).is_some_and(is_all_digits) {
            return any_number(bytes);
        }
        fraction = take_digits(&mut end);
    }
    if whole + fraction > EXACT_DIGITS || matches!(bytes.get(end), Some(b'e' | b'E')) {
        return any_number(bytes);
    }
    let magnitude = mantissa as i64 as f64 / POWERS_OF_TEN[fraction];
    // Signs come at random, so a branch on them would often be mispredicted.
    let value = f64::from_bits(magnitude.to_bits() | u64::from(is_negative) << 63);
    (whole + fraction > 0).then_some((value, end))
}

/// Without an early exit, so that it is a few vector instructions.
#[inline(always)]
fn is_all_digits(bytes: &[u8]) -> bool {
    bytes.iter().fold(true, |all, byte| all & byte.is_ascii_digit())
}

fn any_number(bytes: &[u8]) -> Option<(f64, usize)> {
    fast_float2::parse_partial::<f64, _>(bytes).ok().filter(|(value, _)| value.is_finite())
}

/// The number that a whole cell spells, with the thousands separators, currency sign, percent sign
/// or accountant's minus that a spreadsheet may add. Where the decimal mark is not known, a point
/// is taken for it and a comma for nothing.
pub(super) fn number(cell: &[u8], decimal: Option<Decimal>) -> Option<f64> {
    if let Some((value, length)) = leading_number(cell, decimal != Some(Decimal::Comma))
        && length == cell.len()
    {
        return Some(value);
    }
    if cell.len() > NUMERAL_BYTES
        || cell.first()?.is_ascii_alphabetic()
        || !cell.iter().any(u8::is_ascii_digit)
    {
        return None;
    }
    let text = cell_text(cell).0;
    let (text, is_percent) = text.strip_suffix('%').map_or((&*text, false), |text| (text, true));
    let (is_negative, digits) = unsigned(text);
    let (point, thousands) = match decimal {
        Some(Decimal::Comma) => (',', Some('.')),
        Some(_) => ('.', Some(',')),
        None => ('.', None),
    };
    let (digits, exponent) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
    let exponent = exponent.replace('\u{2212}', "-").parse::<i16>().ok()?;
    let (whole, fraction) = digits.split_once(point).unwrap_or((digits, ""));
    let groups: Vec<&str> =
        whole.split(|mark| Some(mark) == thousands || GROUPING.contains(&mark)).collect();
    let is_grouped = match groups.as_slice() {
        // India groups by two above the first thousand.
        [first, middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && last.len() == 3
                && (middle.iter().all(|group| group.len() == 3)
                    || thousands == Some(',') && middle.iter().all(|group| group.len() == 2))
        }
        _ => !(whole.is_empty() && fraction.is_empty()),
    };
    let whole = groups.concat();
    if !is_grouped || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let exponent = i32::from(exponent) - if is_percent { 2 } else { 0 };
    let value: f64 = format!("0{whole}.{fraction}e{exponent}").parse().ok()?;
    value.is_finite().then_some(if is_negative { -value } else { value })
}

/// Whether a number is negative, and what is left without its sign and currency.
fn unsigned(text: &str) -> (bool, &str) {
    fn bare(text: &str) -> &str {
        text.trim_matches(|mark: char| mark.is_whitespace() || CURRENCIES.contains(&mark))
    }
    let text = bare(text);
    let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    match bracketed.or_else(|| text.strip_prefix(['-', '\u{2212}', '\u{2013}'])) {
        Some(magnitude) => (true, bare(magnitude)),
        None => (false, bare(text.strip_prefix('+').unwrap_or(text))),
    }
}

/// Whether text would be a number with one decimal mark or the other.
pub(super) fn is_numeral(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma]
        .into_iter()
        .any(|decimal| number(text.as_bytes(), Some(decimal)).is_some())
}

/// Whether text is a number with something around it, such as `12.5kg`, `<0.1` or `'7'`.
pub(super) fn is_quantity(text: &str) -> bool {
    let text = text.strip_prefix("USD ").or_else(|| text.strip_prefix("EUR ")).unwrap_or(text);
    let text = text.trim_start_matches(['<', '>', '~', '=', '\'', '"', ' ']);
    let numeral = text.trim_end_matches(|mark: char| !mark.is_ascii_digit());
    text.len() - numeral.len() <= 8 && is_numeral(numeral)
}

pub(super) fn is_missing(text: &str) -> bool {
    const SPELLINGS: [&str; 14] = [
        "", "?", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "(null)", "<na>", "#n/a",
        "#null!", "\\n",
    ];
    // `Na` is sodium, and `Nan` and `Nat` are names.
    SPELLINGS.iter().any(|spelling| spelling.eq_ignore_ascii_case(text))
        && !["Na", "Nan", "Nat"].contains(&text)
}

/// What text means in a column of numbers: 0 or 1 for a boolean, and NaN for the words that
/// mark a missing number there but are ordinary categories elsewhere.
pub(super) fn text_as_number(text: &str) -> Option<f64> {
    let is_any = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_any(&["true", "false"]) {
        return Some(f64::from(u8::from(is_any(&["true"]))));
    }
    (is_any(&["none", "nil", "missing", "-", "--", "---", "\u{2013}", "\u{2014}", "."])
        || is_missing(text))
    .then_some(f64::NAN)
}

/// Without the library call that `fract` is on processors that cannot round.
#[inline]
pub(super) fn is_whole(value: f64) -> bool {
    value as i64 as f64 == value || value.abs() >= 1e18
}

/// Whether a number starts as only codes do, such as `02134`.
#[inline]
pub(super) fn has_leading_zero(numeral: &[u8]) -> bool {
    numeral.first_chunk().is_some_and(|&[first, second]| (first == b'0') & second.is_ascii_digit())
}

/// Whether it has digits that a number would not keep: a leading zero, or too many.
#[inline]
pub(super) fn loses_digits(numeral: &[u8]) -> bool {
    has_leading_zero(numeral)
        || numeral.len() > f64::DIGITS as usize + 1 && numeral.iter().all(u8::is_ascii_digit)
}

/// A cell as trimmed text, and whether it had to be read as Windows-1252.
pub(super) fn cell_text(bytes: &[u8]) -> (Cow<'_, str>, bool) {
    fn tidy(text: &str) -> Cow<'_, str> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        // A line break within a cell is the same whichever system saved the file.
        if text.contains('\r') {
            text.replace("\r\n", "\n").replace('\r', "\n").into()
        } else {
            text.into()
        }
    }
    match std::str::from_utf8(bytes) {
        Ok(text) => (tidy(text), false),
        Err(_) => {
            (tidy(&WINDOWS_1252.decode_without_bom_handling(bytes).0).into_owned().into(), true)
        }
    }
}

/// Whether text is a calendar date or a time of day, in one of the usual orders.
pub(super) fn is_date(text: &str) -> bool {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let is_digits = |word: &str, lengths: &[usize]| {
        lengths.contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_digit())
    };
    let is_month = |word: &str| {
        word.get(..3)
            .is_some_and(|start| MONTHS.iter().any(|month| month.eq_ignore_ascii_case(start)))
    };
    let mut words = text.split(['-', '/', '.', ' ', ',', 'T']).filter(|word| !word.is_empty());
    let [first, second, third] = [(); 3].map(|()| words.next().unwrap_or_default());
    let is_day_or_month = |word: &str| is_digits(word, &[1, 2]) || is_month(word);
    let is_time = first.split_once(':').is_some_and(|(hour, rest)| {
        is_digits(hour, &[1, 2]) && rest.split(':').all(|part| is_digits(part, &[2]))
    });
    is_time
        || is_day_or_month(second)
            && (is_digits(first, &[4]) && is_digits(third, &[1, 2])
                || is_day_or_month(first) && is_digits(third, &[2, 4]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheet_numbers_keep_their_value() {
        let point = [
            ("1,234.5", 1234.5),
            ("-$12", -12.0),
            ("(3.5)", -3.5),
            ("12.5%", 0.125),
            ("\u{2212}2", -2.0),
            ("1'000", 1e3),
            ("12,34,567", 1234567.0),
            (".5", 0.5),
            ("+1E-2", 0.01),
        ];
        let comma = [
            ("1.234,5", 1234.5),
            ("1 234,5 €", 1234.5),
            ("1.234", 1234.0),
            ("-2,5e3", -2500.0),
            ("7", 7.0),
        ];
        for (decimal, cases) in [(Decimal::Point, &point[..]), (Decimal::Comma, &comma)] {
            for (text, value) in cases {
                assert_eq!(number(text.as_bytes(), Some(decimal)), Some(*value), "{text}");
            }
        }
    }

    #[test]
    fn what_only_resembles_a_number_is_text() {
        for text in [
            "12.5kg", "1,5", "1,23,4", "0,123", "inf", "1e999", "1e", "e5", "-", ".", "10-19",
            "1.2.3", "0x10", "1 2", "--1",
        ] {
            assert_eq!(number(text.as_bytes(), Some(Decimal::Point)), None, "{text}");
        }
        assert_eq!(number(b"1,234", None), None);
        assert_eq!(number(b"1.5", Some(Decimal::Comma)), None);
    }

    #[test]
    fn numbers_of_any_length_round_as_in_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let mut digits =
                |most| (0..rng.usize(0..most)).map(|_| rng.digit(10)).collect::<String>();
            let (whole, fraction) = (digits(20), digits(20));
            let [sign, point, exponent] = [["", "-", "+"], ["", ".", "."], ["", "", "e-7"]]
                .map(|choices| choices[rng.usize(0..3)]);
            let text = format!("{sign}{whole}{point}{fraction}{exponent}");
            let expected = text.parse::<f64>().ok().map(|value| (value.to_bits(), text.len()));
            let found = leading_number(format!("{text},1234567890123456").as_bytes(), true);
            assert_eq!(found.map(|(value, length)| (value.to_bits(), length)), expected, "{text}");
        }
    }
}
