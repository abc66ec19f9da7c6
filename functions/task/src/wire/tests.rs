use osn_kernels::{Block, Call, Shape, TableShape};

use super::*;
use crate::{Object, SignedUrl, Usage, Value};

fn block() -> Value {
    Value::Inline(Block::dense(2, 2, &[1.0, 2.0, 3.0, 4.0]).unwrap())
}

fn task() -> Task {
    let url = Some(SignedUrl("https://store.example/a?signature".into()));
    let stored = Object { key: "a".into(), shape: Shape::dense(3, 2), digest: Some([7; 32]), url };
    Task::call(Call::Product, vec![Value::Stored(stored), block()]).stored_as("b".into())
}

fn reply() -> Reply {
    Reply { outputs: vec![block()], usage: Usage { gets: 1, bytes_read: 72, ..Usage::default() } }
}

#[test]
fn tasks_replies_and_faults_come_back_as_they_went() {
    assert_eq!(decode_task(encode_task(&task())), Ok(task()));
    for result in [Ok(reply()), Err(Fault::Throttled), Err(Fault::Trapped("why".into()))] {
        assert_eq!(decode_reply(encode_reply(&result)), result);
    }
    assert_eq!(Response::decode(Response::encode(&Err(Fault::Throttled))), Err(Fault::Throttled));
}

#[test]
fn a_stored_table_keeps_its_shape() {
    let table = Some(TableShape { numbers: 1, factors: 2, body_bytes: 64 });
    let shape = Shape { nonzeros: Some(9), weights: true, table, ..Shape::dense(3, 8) };
    let stored = Value::Stored(Object { key: "a".into(), shape, digest: None, url: None });
    let task = Task::call(Call::Summarise, vec![stored]);
    assert_eq!(decode_task(encode_task(&task)), Ok(task));
}

#[test]
fn any_flipped_bit_or_lost_tail_is_damage() {
    let message = encode_reply(&Ok(reply()));
    for bit in 0..8 * message.len() {
        let mut changed = message.to_vec();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(matches!(decode_reply(changed.into()), Err(Fault::Damaged(_))), "bit {bit}");
    }
    for length in 0..message.len() {
        assert!(
            matches!(decode_reply(message.slice(..length)), Err(Fault::Damaged(_))),
            "length {length}"
        );
    }
}

#[test]
fn a_block_that_tasks_share_travels_once() {
    let large = Value::Inline(Block::dense(1000, 1, &[0.5; 1000]).unwrap());
    let order = Order { addressee: Some(9), task: Task::call(Call::Transpose, vec![large]) };
    let request = Request { wave: 3, orders: vec![order; 10] };
    let message = request.encode();
    assert!(message.len() < 8500);
    assert_eq!(request.encoded_bytes(), message.len() as u64);
    assert_eq!(Request::decode(message), Ok(request));
}

#[test]
fn another_version_is_refused_with_the_remedy() {
    let mut message = encode_task(&task()).to_vec();
    message[36] += 1;
    let refusal = decode_task(frame::seal(message)).unwrap_err().to_string();
    assert!(refusal.contains("task format 2") && refusal.contains("same release"), "{refusal}");
}

#[test]
fn nonsense_under_a_good_checksum_is_refused_or_read_but_never_a_panic() {
    let message = encode_task(&task());
    let mut refusals = 0;
    for (position, byte) in
        (36..message.len()).flat_map(|at| [0, 1, 0x7f, 0xff].map(|byte| (at, byte)))
    {
        let mut changed = message.to_vec();
        changed[position] = byte;
        match decode_task(frame::seal(changed)) {
            Err(Fault::Refused(_)) => refusals += 1,
            other => assert!(other.is_ok(), "{other:?}"),
        }
    }
    assert!(refusals > 100);
}

#[test]
fn a_list_of_billions_is_refused_by_its_count() {
    let mut writer = Writer::default();
    writer.field(&(0_u64, u32::MAX));
    assert!(Request::decode(writer.finish()).unwrap_err().to_string().contains("lists more than"));
}
