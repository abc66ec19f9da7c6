//! A worker that takes tasks from a network, and reaches the store through signed URLs.
