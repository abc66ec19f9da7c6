"""Each remote backend's time a task when warm, and its cold start, on loopback emulators.

    cargo build --release && tests/environment.sh tests/setup/remote.sh
    tests/environment.sh python tests/benchmarks/backends.py

A task's time is what the host's trace shows for a one-shard problem so small that the arithmetic
is nothing. Its peer is the emptiest request that the same server answers. A cold start runs from
starting the worker's process to the result of a first task. None of this measures a real cloud.
"""

import base64
import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from command import OSN

ROOT = Path(__file__).resolve().parents[2]
TASK = (ROOT / "host/tests/fixtures/request-v1.bin").read_bytes()
TASKS, COLD_STARTS, PATIENCE_SECONDS, TOKEN = 300, 5, 60, "benchmark"
INVOKE = "/2015-03-31/functions/osn/invocations"


@dataclass
class Backend:
    name: str
    port: int
    command: str
    options: str
    task: tuple[str, str, bytes] = ("POST", "/tasks", TASK)
    emptiest: tuple[str, str, bytes] = ("GET", "/health", b"")


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


@contextmanager
def running(command: str) -> Iterator[None]:
    process = subprocess.Popen(
        command.split(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        yield
    finally:
        process.kill()
        process.wait()


def run(command: str) -> int:
    return subprocess.run(command.split(), capture_output=True, check=False).returncode


def wait_for(what: str, attempt: Callable[[], bool], pause: float = 0.001) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(ConnectionError):
            if attempt():
                return
        time.sleep(pause)
    raise TimeoutError(f"{what} did not start")


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def request_seconds(port: int, request: tuple[str, str, bytes], count: int = 1) -> float:
    """The median time of a request, over one connection."""
    times = []
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)) as server:
        for _ in range(count):
            start = time.perf_counter()
            server.request(*request, headers={"authorization": f"Bearer {TOKEN}"})
            response = server.getresponse()
            body = response.read()
            if response.status != 200:
                raise RuntimeError(f"{request[1]}: {response.status} {body!r}")
            times.append(time.perf_counter() - start)
    return median(times)


def task_seconds(options: str) -> float:
    Path("trace.jsonl").unlink(missing_ok=True)
    train = f"{OSN} train rows.svm --shards 1 --method gd --tol 0 --max-iter {TASKS}"
    run(f"{train} --stragglers wait --trace trace.jsonl {options}")
    events = [json.loads(line) for line in Path("trace.jsonl").read_text().splitlines()]
    used = [event for event in events if event.get("outcome") == "used"]
    return float(median(event["end"] - event["start"] for event in used))


def measure(backend: Backend) -> str:
    cold = []
    for attempt in range(COLD_STARTS):
        start = time.perf_counter()
        with running(backend.command):
            wait_for(backend.name, lambda: request_seconds(backend.port, backend.task) > 0)
            cold.append(time.perf_counter() - start)
            if attempt == COLD_STARTS - 1:
                floor = request_seconds(backend.port, backend.emptiest, TASKS)
                warm = task_seconds(f"{backend.options} --store s3://bucket")
        # The emulator must see that a bootstrap has gone before it is given another call.
        time.sleep(0.2)
    cells = f"{warm * 1e3:.2f} | {floor * 1e3:.2f} | {warm / floor:.1f}x | {median(cold) * 1e3:.0f}"
    return f"| {backend.name} | {cells} |"


def start_store(stack: ExitStack) -> str:
    ports = iter(free_ports(8))
    services = {name: (next(ports), next(ports)) for name in ("s3", "master", "volume", "filer")}
    listen = [f"-{name}.port={a} -{name}.port.grpc={b}" for name, (a, b) in services.items()]
    keys = [{"accessKey": "dummy", "secretKey": "dummy"}]
    identity = {"name": "benchmark", "credentials": keys, "actions": ["Admin"]}
    Path("identities.json").write_text(json.dumps({"identities": [identity]}))
    weed = (
        "weed server -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -s3 "
        "-master.volumeSizeLimitMB=256 -volume.max=40 -s3.port.iceberg=0 -s3.port.lance=0 "
        f"-s3.config=identities.json {' '.join(listen)}"
    )
    stack.enter_context(running(weed))
    origin = f"http://127.0.0.1:{services['s3'][0]}"
    signed = "--aws-sigv4 aws:amz:us-east-1:s3 -u dummy:dummy"
    create = f"curl -sf --noproxy * {signed} -X PUT {origin}/bucket"
    wait_for("SeaweedFS", lambda: run(create) == 0, pause=0.2)
    return origin


def lambda_backend(stack: ExitStack, port: int) -> Backend:
    package = [ROOT / "deploy/lambda/build.sh", ROOT / "target/release/osn-lambda", "package"]
    subprocess.run([str(part) for part in package], check=True, stdout=subprocess.DEVNULL)
    Path("Cargo.toml").write_text("[package]\nname = 'osn'\n[[bin]]\nname = 'osn'\npath = 'a.rs'\n")
    stack.enter_context(
        running(f"cargo-lambda lambda watch --only-lambda-apis -A 127.0.0.1 -P {port}")
    )
    wait_for("cargo-lambda", lambda: is_listening(port))
    os.environ |= {
        "AWS_ENDPOINT_URL_LAMBDA": f"http://127.0.0.1:{port}",
        "AWS_LAMBDA_RUNTIME_API": f"http://127.0.0.1:{port}/.rt/osn",
        "AWS_LAMBDA_FUNCTION_NAME": "osn",
        "AWS_LAMBDA_FUNCTION_VERSION": "1",
        "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": "1769",
    }
    task = json.dumps({"message": base64.b64encode(TASK).decode()}).encode()
    options = "--backend lambda --function osn"
    requests = ("POST", INVOKE, task), ("POST", INVOKE, b'{"describe": {}}')
    return Backend("Lambda (cargo-lambda)", port, "package/bootstrap", options, *requests)


def http_backends(port: int) -> list[Backend]:
    address = f"127.0.0.1:{port}"
    config = ROOT / "deploy/workers/workerd.capnp"
    workerd = ROOT / "functions/js/node_modules/.bin/workerd"
    component = ROOT / "target/deploy/spin/osn-wasi.wasm"
    wasmtime = "wasmtime serve -S cli --env OSN_TOKEN --env OSN_ALLOW_STORE"
    commands = {
        "`osn serve`": f"{OSN} serve --listen {address}",
        "Spin component (wasmtime serve)": f"{wasmtime} --addr {address} {component}",
        "JavaScript (workerd)": f"{workerd} serve {config} --socket-addr http={address}",
    }
    options = f"--backend http --endpoint http://{address}"
    return [Backend(name, port, command, options) for name, command in commands.items()]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        os.chdir(folder)
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        store = start_store(stack)
        os.environ |= {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL_S3": store,
            "OSN_ALLOW_STORE": store,
            "OSN_TOKEN": TOKEN,
        }
        run(f"{OSN} generate correlated --rows 200 --features 20 --seed 1 -o rows.svm")
        wait_for("the store", lambda: run(f"{OSN} doctor --store s3://bucket") == 0, pause=0.2)
        lambda_port, http_port = free_ports(2)
        print("| backend | warm task, ms | emptiest request, ms | ratio | cold start, ms |")
        print("| --- | --- | --- | --- | --- |")
        print(f"| local | {task_seconds('') * 1e3:.2f} | | | |")
        for backend in [lambda_backend(stack, lambda_port), *http_backends(http_port)]:
            print(measure(backend), flush=True)


if __name__ == "__main__":
    main()
