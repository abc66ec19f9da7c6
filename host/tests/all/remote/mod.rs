//! Remote backends and stores, against emulators on loopback.
