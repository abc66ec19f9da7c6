//! The versioned form in which tasks and replies travel.
