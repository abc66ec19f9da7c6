# Runs the worker on this machine, under Cloudflare's own runtime. It takes its settings from the
# environment, and its compatibility date is that of wrangler.toml.
using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  sockets = [(name = "http", address = "127.0.0.1:8787", http = (), service = "osn")],
  services = [
    # By default a worker cannot reach an S3 server on loopback.
    (name = "internet", network = (allow = ["public", "local"], tlsOptions = (trustBrowserCas = true))),
    (name = "osn", worker = (
      compatibilityDate = "2026-01-01",
      bindings = [
        (name = "OSN_TOKEN", fromEnvironment = "OSN_TOKEN"),
        (name = "OSN_ALLOW_STORE", fromEnvironment = "OSN_ALLOW_STORE"),
      ],
      modules = [
        (name = "workers.js", esModule = embed "../../target/deploy/workers/workers.js"),
        (name = "index.js", esModule = embed "../../target/deploy/workers/index.js"),
        (name = "osn.js", esModule = embed "../../target/deploy/workers/osn.js"),
        (name = "osn_bg.wasm", wasm = embed "../../target/deploy/workers/osn_bg.wasm"),
      ],
    )),
  ],
);
