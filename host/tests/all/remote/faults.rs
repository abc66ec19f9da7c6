//! Runs that meet a fault end at the optimum, or with a clear error and nothing lost.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use axum::http::Method;
use osn_task::wire::Request;
use osn_task::{SignedUrl, Value};

use super::daemon::{PATIENCE, signal};
use super::proxy::{Answer, Call, Proxy};
use super::s3::S3;
use super::workers::{Kind, Workers};
use super::{A9A, assert_a9a_optimum, with_table};
use crate::support::{Ran, Scratch};

/// a9a, a store, and workers.
struct Cloud {
    scratch: Scratch,
    s3: &'static S3,
    store: String,
    workers: Workers,
}

impl Cloud {
    fn start(kind: Kind) -> Option<Self> {
        let (scratch, s3) = (Scratch::with_data()?, S3::shared()?);
        Some(Self {
            scratch,
            s3,
            store: s3.fresh_store(),
            workers: Workers::start(kind, &s3.origin)?,
        })
    }

    /// Trains through a proxy, which is given each call and the workers' origin. Whatever happens,
    /// the run must leave nothing in the store.
    fn train(
        &self,
        options: &str,
        proxy: impl Fn(Call, &str) -> Answer + Send + Sync + 'static,
    ) -> Ran {
        let origin = self.workers.origin.clone();
        let proxy = Proxy::start(move |call| proxy(call, &origin));
        let ran = self.workers.osn_via(
            &proxy.origin,
            &self.scratch,
            &format!("train {A9A} --store {} {options}", self.store),
        );
        assert_eq!(self.s3.list(&self.store), [""; 0]);
        ran
    }
}

fn function_error(message: &str) -> Answer {
    let payload = serde_json::json!({"errorType": "Sandbox.Timedout", "errorMessage": message});
    Answer::new(200, payload.to_string()).with("x-amz-function-error", "Unhandled")
}

#[test]
fn twelve_tasks_where_three_may_run_use_up_no_retry() {
    let Some(cloud) = Cloud::start(Kind::Lambda) else { return };
    let running = AtomicUsize::new(0);
    let summary = assert_a9a_optimum(cloud.train("--shards 12", move |call, origin| {
        if running.fetch_update(SeqCst, SeqCst, |count| (count < 3).then_some(count + 1)).is_err() {
            return Answer::new(429, r#"{"message": "Rate Exceeded."}"#)
                .with("x-amzn-errortype", "TooManyRequestsException");
        }
        std::thread::sleep(Duration::from_millis(20));
        let answer = call.send_to(origin);
        running.fetch_sub(1, SeqCst);
        answer
    }));
    assert!(summary["tasks"]["throttled"].as_u64() > Some(0), "{summary}");
    assert_eq!(summary["tasks"]["retried"], 0);
}

#[test]
fn function_errors_and_damaged_replies_are_retried() {
    let Some(cloud) = Cloud::start(Kind::Lambda) else { return };
    let summary = assert_a9a_optimum(cloud.train("--shards 4", |call, origin| match call.number {
        1 | 12 => function_error("Task timed out after 3.00 seconds"),
        2 | 15 => call.send_to(origin).with_a_flipped_bit(),
        3 | 18 => Answer::new(500, "{}"),
        _ => call.send_to(origin),
    }));
    assert!(summary["tasks"]["retried"].as_u64() >= Some(3), "{summary}");
}

#[test]
fn a_function_that_always_fails_ends_the_run_with_its_message() {
    let Some(cloud) = Cloud::start(Kind::Lambda) else { return };
    let ran = cloud.train("--shards 2", |call, origin| match call.number {
        0 => call.send_to(origin),
        _ => function_error("Task timed out after 3.00 seconds"),
    });
    ran.exits(1)
        .says("of 2 (round 1) failed")
        .says("timed out after 3.00 seconds; raise the function's timeout");

    let missing = |_, _: &str| {
        Answer::new(404, r#"{"Message": "Function not found"}"#)
            .with("x-amzn-errortype", "ResourceNotFoundException")
    };
    cloud
        .train("", missing)
        .exits(1)
        .says("Function not found")
        .says("check --function and AWS_REGION");
}

#[test]
fn a_task_that_is_delivered_twice_and_late_counts_once() {
    let Some(cloud) = Cloud::start(Kind::Serve) else { return };
    let summary = assert_a9a_optimum(cloud.train("--shards 4 --scheme fused", |call, origin| {
        if call.number == 2 {
            std::thread::sleep(Duration::from_secs(2));
        } else if call.number % 3 == 1 {
            Call {
                headers: call.headers.clone(),
                ..Call::new(Method::POST, &call.target, call.body.clone())
            }
            .send_to(origin);
        }
        call.send_to(origin)
    }));
    assert!(summary["tasks"]["launched"].as_u64() > Some(4));
}

#[test]
fn killed_workers_are_made_up_for() {
    let Some(mut cloud) = Cloud::start(Kind::Lambda) else { return };
    let victims = Mutex::new(cloud.workers.daemons.drain(..2).collect::<Vec<_>>());
    let survivors = Arc::new(AtomicUsize::new(2));
    let left = survivors.clone();
    assert_a9a_optimum(cloud.train("--shards 8", move |call, origin| {
        if [6, 20].contains(&call.number) {
            victims.lock().unwrap().pop();
            left.fetch_sub(1, SeqCst);
        }
        call.send_to(origin)
    }));
    assert_eq!(survivors.load(SeqCst), 0);
}

#[test]
fn an_expired_url_is_signed_again() {
    let Some(cloud) = Cloud::start(Kind::Serve) else { return };
    let s3 = cloud.s3;
    let summary = assert_a9a_optimum(cloud.train("--shards 2", move |mut call, origin| {
        if [1, 2].contains(&call.number) {
            let mut request = Request::decode(call.body).unwrap();
            let Value::Stored(shard) = &mut request.orders[0].task.inputs[0] else {
                panic!("no shard")
            };
            shard.url = Some(SignedUrl(s3.sign(&shard.key, Duration::from_secs(3600))));
            call.body = request.encode();
        }
        call.send_to(origin)
    }));
    assert!(summary["tasks"]["retried"].as_u64() >= Some(2), "{summary}");
}

#[test]
fn a_store_that_is_busy_or_spoils_reads_is_retried() {
    let (Some(scratch), Some(s3)) = (Scratch::with_data(), S3::shared()) else { return };
    let (origin, reads) = (s3.origin.clone(), Arc::new(AtomicUsize::new(0)));
    let counter = reads.clone();
    let flaky = Proxy::start(move |call| match call.method {
        _ if call.number % 4 == 0 => Answer::new(503, "<Error><Code>SlowDown</Code></Error>"),
        Method::GET if call.target.contains(".block") && counter.fetch_add(1, SeqCst) < 2 => {
            call.send_to(&origin).with_a_flipped_bit()
        }
        _ => call.send_to(&origin),
    });
    let (workers, store) = (Workers::start(Kind::Serve, &flaky.origin).unwrap(), s3.fresh_store());
    assert_a9a_optimum(workers.osn(&scratch, &format!("train {A9A} --shards 4 --store {store}")));
    assert!(reads.load(SeqCst) >= 6);
    assert_eq!(s3.list(&store), [""; 0]);
}

#[test]
fn a_corrupted_shard_is_never_used_and_importing_again_repairs_it() {
    let Some(s3) = S3::shared() else { return };
    let (scratch, store) = (with_table(), s3.fresh_store());
    let workers = Workers::start(Kind::Serve, &s3.origin).unwrap();
    let here = |arguments: String| {
        Ran::of(scratch.command(&arguments).env("AWS_ENDPOINT_URL", &s3.origin))
    };
    here(format!("import rows.csv --shards 2 --store {store}")).exits(0);
    let shard = s3.list(&store).into_iter().find(|url| url.ends_with(".block")).unwrap();
    let mut bytes = s3.get(&shard);
    bytes[100] ^= 1;
    s3.put(&shard, bytes);

    let train = format!("train {store} -o model.json");
    workers.osn(&scratch, &train).exits(1).says(&format!("{shard} fails its checksum"));
    here(train.clone()).exits(2).says("fails its checksum").says("import the data again");
    assert!(!scratch.path("model.json").exists());
    here(format!("import rows.csv --shards 2 --store {store}")).exits(0);
    workers.osn(&scratch, &train).exits(0);
}

#[test]
fn a_run_outlasts_a_restart_of_the_store() {
    let (Some(scratch), Some(s3)) = (Scratch::with_data(), S3::private()) else { return };
    // These workers cache nothing, so every task needs the store.
    let Some(workers) = Workers::start(Kind::Workerd, &s3.origin) else { return };
    let (s3, origin) = (Arc::new(s3), workers.origin.clone());
    let (server, (killed, death)) = (s3.clone(), mpsc::channel());
    let proxy = Proxy::start(move |call| {
        if call.number == 6 {
            server.kill();
            killed.send(()).unwrap();
        }
        call.send_to(&origin)
    });
    let train = format!("train {A9A} --shards 2 --store {}", s3.fresh_store());
    let summary = std::thread::scope(|scope| {
        let run = scope.spawn(|| workers.osn_via(&proxy.origin, &scratch, &train));
        death.recv_timeout(PATIENCE).unwrap();
        s3.start_again();
        assert_a9a_optimum(run.join().unwrap())
    });
    s3.kill();
    assert!(summary["tasks"]["retried"].as_u64() > Some(0), "{summary}");
}

#[test]
fn ctrl_c_leaves_nothing_and_clean_removes_what_a_kill_leaves() {
    let Some(Cloud { scratch, s3, store, workers }) = Cloud::start(Kind::Serve) else { return };
    let clean = || {
        Ran::of(
            scratch.command(&format!("clean --store {store}")).env("AWS_ENDPOINT_URL", &s3.origin),
        )
        .exits(0)
    };
    for (name, objects_left) in [("INT", 0), ("KILL", 3)] {
        let (origin, (stalled, stall)) = (workers.origin.clone(), mpsc::channel());
        let proxy = Proxy::start(move |call| {
            if call.number > 0 {
                // The test stops listening after the first.
                let _ = stalled.send(());
                return Answer::new(429, "");
            }
            call.send_to(&origin)
        });
        let mut command = workers.command_via(
            &proxy.origin,
            &scratch,
            &format!("train {A9A} --shards 2 --store {store}"),
        );
        let mut run = command
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        stall.recv_timeout(PATIENCE).unwrap();
        clean().says("may still be going: 1");
        assert_eq!(s3.list(&store).len(), 3);
        signal(&run, name);
        assert!(!run.wait().unwrap().success());
        assert_eq!(s3.list(&store).len(), objects_left);
    }
    assert!(clean().stdout.starts_with("removed 3 objects"));
    assert_eq!(s3.list(&store), [""; 0]);
}
