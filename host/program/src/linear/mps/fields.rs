//! The fields of a line: split at blanks (free MPS), or cut at set columns (fixed MPS).

use std::ops::Range;

/// Where fixed MPS has its six fields.
const COLUMNS: [Range<usize>; 6] = [1..3, 4..12, 14..22, 24..36, 39..47, 49..61];
/// One more than any line may have, so that a surplus shows.
const MOST: usize = 7;

#[derive(Default)]
pub(super) struct Fields<'a> {
    fields: [&'a [u8]; MOST],
    count: usize,
}

impl<'a> Fields<'a> {
    pub fn free(mut line: &'a [u8]) -> Self {
        let mut fields = Self::default();
        loop {
            line = line.trim_ascii_start();
            if line.is_empty() || fields.count == MOST {
                return fields;
            }
            let (field, rest) = line.split_at(token_length(line));
            fields.push(field);
            line = rest;
        }
    }

    /// The fields that are not blank. `None` if there is text between the fields' columns.
    pub fn fixed(line: &'a [u8]) -> Option<Self> {
        let part =
            |range: Range<usize>| &line[range.start.min(line.len())..range.end.min(line.len())];
        let (mut fields, mut end) = (Self::default(), 0);
        for (position, range) in COLUMNS.into_iter().enumerate() {
            let field = part(range.clone()).trim_ascii();
            if part(end..range.start).iter().any(|&byte| byte != b' ') {
                return None;
            }
            // A dollar sign in place of a row's name starts a comment.
            if position == 4 && field.starts_with(b"$") {
                return Some(fields);
            }
            if !field.is_empty() {
                fields.push(field);
            }
            end = range.end;
        }
        // Punched cards were numbered from column 73.
        part(end..72).trim_ascii().is_empty().then_some(fields)
    }

    fn push(&mut self, field: &'a [u8]) {
        self.fields[self.count] = field;
        self.count += 1;
    }

    pub fn has_inner_blank(&self) -> bool {
        self.iter().any(|field| field.contains(&b' '))
    }
}

impl<'a> std::ops::Deref for Fields<'a> {
    type Target = [&'a [u8]];

    fn deref(&self) -> &Self::Target {
        &self.fields[..self.count]
    }
}

/// The bytes before the next blank or control character, and at least one. Most of a large file's
/// reading time is here, so it looks at eight bytes at once.
fn token_length(line: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let (words, rest) = line.as_chunks::<8>();
    for (index, &word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(word);
        let blanks = word.wrapping_sub(ONES * u64::from(b'!')) & !word & (ONES << 7);
        if blanks != 0 {
            return (8 * index + blanks.trailing_zeros() as usize / 8).max(1);
        }
    }
    (8 * words.len() + rest.iter().take_while(|&&byte| byte > b' ').count()).max(1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(0), failure_persistence: None, ..Default::default() })]
        #[test]
        fn free_fields_match_a_plain_split(line in "([ \t]{0,9}[!-~é]{1,20}){0,6} ?") {
            let expected: Vec<&[u8]> = line.split_ascii_whitespace().map(str::as_bytes).collect();
            prop_assert_eq!(&*Fields::free(line.as_bytes()), &expected[..]);
        }
    }
}
