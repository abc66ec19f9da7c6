//! The bootstrap outside Lambda. The host's tests run it under emulators, and rely on this test
//! being here to have Cargo build it.

use std::process::Command;

#[test]
fn outside_lambda_it_says_what_it_is_for() {
    let output = Command::new(env!("CARGO_BIN_EXE_osn-lambda")).env_clear().output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("deploy/lambda/build.sh"));
}
