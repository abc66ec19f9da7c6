/** The osn worker as a fetch handler, for any runtime with WebAssembly SIMD. */

import { type Contents, type Fetched, initSync, serve } from "./osn.js";

/** What the owner of a worker sets. */
export interface Settings {
  /** The secret that hosts must send. Without it the worker refuses to work. */
  readonly OSN_TOKEN?: string | undefined;
  /** The origins that it may reach, with commas between them. */
  readonly OSN_ALLOW_STORE?: string | undefined;
  /** Its memory in MiB. By default, 128. */
  readonly OSN_MEMORY_MB?: string | number | undefined;
  /** How long a request may take. By default, 30. */
  readonly OSN_MAX_SECONDS?: string | number | undefined;
}

export type Handler = (request: Request, settings: Settings) => Promise<Response>;

/** Starts the worker from `osn_bg.wasm`, given compiled or as its bytes. */
export function createHandler(wasm: WebAssembly.Module | BufferSource): Handler {
  initSync({ module: wasm });
  return (request, settings) =>
    new Promise((resolve, reject) => {
      serve({
        method: request.method,
        path: new URL(request.url).pathname,
        body: contentsOf(request),
        header: (name) => request.headers.get(name) ?? undefined,
        setting: (name) => settings[name as keyof Settings]?.toString(),
        fetch: fetchOnce,
        respond: (status, contentType, body) => {
          resolve(new Response(body.slice(), { status, headers: { "content-type": contentType } }));
        },
      }).catch(reject);
    });
}

async function fetchOnce(method: string, url: string, body: Uint8Array | undefined): Promise<Fetched> {
  const response = await fetch(url, { method, body: body?.slice() ?? null, redirect: "manual" });
  return { status: response.status, body: contentsOf(response) };
}

function contentsOf(message: Request | Response): Contents {
  return {
    read: (limit) => readUpTo(message, limit),
    // A stream that has failed already needs no cancelling.
    cancel: () => void message.body?.cancel().catch(() => undefined),
  };
}

async function readUpTo(message: Request | Response, limit: number): Promise<Uint8Array | undefined> {
  // workerd streams 4 KiB at a time, so a body that is known to fit is taken whole.
  const length = Number(message.headers.get("content-length") ?? Infinity);
  if (message.body === null || (length <= limit && !message.headers.has("content-encoding"))) {
    return new Uint8Array(await message.arrayBuffer());
  }
  const chunks = [];
  let received = 0;
  for await (const chunk of message.body) {
    received += chunk.length;
    if (received > limit) {
      return undefined;
    }
    chunks.push(chunk);
  }
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}
