//! The header of NumPy's `.npy` format, and the element types that it can name.

use std::io::Read;

use osn_base::wording::quoted;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy itself refuses headers over 10,000 bytes.
const HEADER_BYTES: usize = 1 << 16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Element {
    /// NumPy's letter: `f`, `i`, `u`, `b` for a boolean, or `U` and `S` for text.
    pub kind: u8,
    pub bytes: usize,
    pub is_big_endian: bool,
}

#[derive(Debug)]
pub(super) struct Header {
    pub element: Element,
    pub is_fortran: bool,
    pub rows: usize,
    /// The product of all dimensions but the first.
    pub columns: usize,
    /// Where the values start in the file.
    pub data_start: u64,
}

impl Header {
    /// Reads up to the first value. The error says what is wrong.
    pub fn read(stream: &mut impl Read) -> Result<Self, String> {
        let damaged = || "its NPY header is damaged; save the array again".to_string();
        let mut take = |count: usize| {
            let mut bytes = vec![0; count];
            stream.read_exact(&mut bytes).map(|()| bytes).map_err(|_| damaged())
        };
        let length_bytes = match take(MAGIC.len() + 2)?[MAGIC.len()] {
            1 => 2,
            2 | 3 => 4,
            version => return Err(format!("it has NPY version {version}, and osn reads 1 to 3")),
        };
        let length = take(length_bytes)?
            .iter()
            .rev()
            .fold(0, |length, &byte| length << 8 | usize::from(byte));
        let text =
            take(Some(length).filter(|&length| length <= HEADER_BYTES).ok_or_else(damaged)?)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'");
        let value =
            |key: &str| Some(text.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());

        let description = value("'descr'").ok_or_else(damaged)?;
        let Some((description, _)) =
            description.strip_prefix('\'').and_then(|rest| rest.split_once('\''))
        else {
            return Err(
                "it holds records with named fields; save a plain numeric array, or Parquet".into(),
            );
        };
        let element = Element::parse(description).ok_or_else(|| {
            format!("it holds values of type {}; save it with .astype(float)", quoted(description))
        })?;
        let is_fortran = value("'fortran_order'").ok_or_else(damaged)?.starts_with("True");
        let (shape, _) = value("'shape'")
            .and_then(|rest| rest.strip_prefix('(')?.split_once(')'))
            .ok_or_else(damaged)?;
        let sizes = shape
            .split(',')
            .map(|size| size.trim().trim_end_matches('L'))
            .filter(|size| !size.is_empty());
        let sizes: Vec<usize> =
            sizes.map(|size| size.parse().map_err(|_| damaged())).collect::<Result<_, _>>()?;
        let (&rows, others) = sizes.split_first().unwrap_or((&1, &[]));
        if is_fortran && others.len() > 1 {
            return Err(
                "it has more than two dimensions in Fortran order; reshape it to a matrix".into()
            );
        }
        let columns = others
            .iter()
            .try_fold(1_usize, |product, &size| product.checked_mul(size))
            .ok_or_else(damaged)?;
        columns
            .checked_mul(rows)
            .and_then(|count| count.checked_mul(element.bytes))
            .ok_or_else(damaged)?;
        Ok(Self {
            element,
            is_fortran,
            rows,
            columns,
            data_start: (MAGIC.len() + 2 + length_bytes + length) as u64,
        })
    }

    pub fn data_bytes(&self) -> u64 {
        (self.rows * self.columns * self.element.bytes) as u64
    }
}

impl Element {
    pub const NATIVE_F32: Self =
        Self { kind: b'f', bytes: 4, is_big_endian: cfg!(target_endian = "big") };

    fn parse(description: &str) -> Option<Self> {
        let code = description.trim_start_matches(['<', '>', '|', '=']);
        let (kind, size) =
            (*code.as_bytes().first()?, usize::from(code.get(1..)?.parse::<u16>().ok()?));
        let bytes = match (kind, size) {
            (b'f', 2 | 4 | 8) | (b'i' | b'u', 1 | 2 | 4 | 8) | (b'b', 1) | (b'S', 1..) => size,
            (b'U', 1..) => 4 * size,
            _ => return None,
        };
        Some(Self { kind, bytes, is_big_endian: description.starts_with('>') })
    }

    pub fn is_text(self) -> bool {
        matches!(self.kind, b'U' | b'S')
    }

    /// Appends the numbers in `bytes`.
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        match (self.kind, self.bytes) {
            (b'f', 2) => self.each(bytes, values, |word| half::f16::from_le_bytes(word).into()),
            (b'f', 4) => self.each(bytes, values, |word| f32::from_le_bytes(word).into()),
            (b'f', _) => self.each(bytes, values, f64::from_le_bytes),
            (b'i', 1) => self.each(bytes, values, |word| i8::from_le_bytes(word).into()),
            (b'i', 2) => self.each(bytes, values, |word| i16::from_le_bytes(word).into()),
            (b'i', 4) => self.each(bytes, values, |word| i32::from_le_bytes(word).into()),
            (b'i', _) => self.each(bytes, values, |word| i64::from_le_bytes(word) as f64),
            (_, 1) => self.each(bytes, values, |word| u8::from_le_bytes(word).into()),
            (_, 2) => self.each(bytes, values, |word| u16::from_le_bytes(word).into()),
            (_, 4) => self.each(bytes, values, |word| u32::from_le_bytes(word).into()),
            _ => self.each(bytes, values, |word| u64::from_le_bytes(word) as f64),
        }
    }

    fn each<const N: usize>(
        self,
        bytes: &[u8],
        values: &mut Vec<f64>,
        from_little_endian: impl Fn([u8; N]) -> f64,
    ) {
        let words = bytes.as_chunks::<N>().0.iter();
        if self.is_big_endian {
            values.extend(
                words.map(|word| {
                    from_little_endian(std::array::from_fn(|index| word[N - 1 - index]))
                }),
            );
        } else {
            values.extend(words.map(|word| from_little_endian(*word)));
        }
    }

    /// Every digit of one element, if it is a whole number of 64 bits.
    pub fn digits(self, bytes: [u8; 8]) -> Option<String> {
        let word =
            if self.is_big_endian { u64::from_be_bytes(bytes) } else { u64::from_le_bytes(bytes) };
        match self.kind {
            b'i' => Some(word.cast_signed().to_string()),
            b'u' => Some(word.to_string()),
            _ => None,
        }
    }

    /// One text element as bytes that a text file could have held.
    pub fn text(self, bytes: &[u8]) -> Vec<u8> {
        if self.kind == b'S' {
            return bytes.iter().copied().take_while(|&byte| byte != 0).collect();
        }
        let point = if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let points = bytes
            .as_chunks::<4>()
            .0
            .iter()
            .map(|word| point(*word))
            .take_while(|&point| point != 0);
        points
            .map(|point| char::from_u32(point).unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect::<String>()
            .into_bytes()
    }
}
