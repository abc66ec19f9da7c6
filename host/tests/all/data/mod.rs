//! Reading files, predicting and exporting.
