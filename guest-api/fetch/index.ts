/**
 * `fetch` and its classes. Most scripts have no network, so this is not in the snapshot that every run copies: a runner
 * evaluates it for a guest that has one. Like the rest of the guest API, it guards nothing. The app's process checks and
 * makes each request.
 */
import { callApp, stackOfCall } from "../calls";
import { define, nameClasses, UNCOPYABLE_AS } from "../door";
import type { BodyPart, NetworkFailure, ResponseHead } from "../protocol";
import { Entrant } from "../races";
import { Blob, File } from "./blob";
import { streamIn } from "./body";
import { FormData } from "./form-data";
import type { AbortSignal } from "./globals";
import { freeze, Headers } from "./headers";
import { Request, type RequestOptions } from "./request";
import { Response, responseOf } from "./response";
import { BodyStream } from "./stream";

let lastId = 0;

function unlessAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** One request, as the app knows it by its id. */
class Exchange {
  readonly #id = ++lastId;
  /** A failure comes when the script's frames are gone, so it takes the stack of the call of `fetch`. */
  readonly #stack = stackOfCall();

  constructor(readonly signal: AbortSignal) {}

  cancel = (): void => {
    void callApp("cancelRequest", this.#id, []);
  };

  /** `failure` is the message of Node's error for when the network fails at this step. */
  async ask<Answer extends ResponseHead | BodyPart>(
    operation: string,
    args: unknown[],
    failure: string,
    entrant?: Entrant,
  ): Promise<Answer> {
    const { signal } = this;
    const fail = (error: Error): never => {
      define(error, { stack: this.#stack });
      throw error;
    };
    signal.throwIfAborted();
    signal.addEventListener("abort", this.cancel);
    const answer = (await unlessAborted(signal, callApp(operation, this.#id, args, entrant).catch(fail))) as
      Answer | NetworkFailure;
    if ("failure" in answer || answer.isDone) signal.removeEventListener("abort", this.cancel);
    if (!("failure" in answer)) return answer;
    const { message, code } = answer.failure;
    return fail(new TypeError(failure, { cause: Object.assign(new Error(message), code && { code }) }));
  }

  pull = (isWhole: boolean): Promise<BodyPart> => this.ask("readResponse", [isWhole], "terminated");
}

async function send(input: unknown, options: RequestOptions | undefined, entrant: Entrant): Promise<Response> {
  const request = new Request(input, options);
  const { url, method, headers, redirect } = request;
  if (request.integrity) throw new TypeError("fetch cannot check integrity. Use crypto.subtle.digest on the body.");
  const exchange = new Exchange(request.signal);
  const body = streamIn(request) ? await unlessAborted(request.signal, request.bytes()) : undefined;
  const args = [url, method, [...headers.keys()], [...headers.values()], redirect, body];
  const head = await exchange.ask<ResponseHead>("request", args, "fetch failed", entrant);
  const stream = head.isDone ? null : new BodyStream(exchange);
  return responseOf({ ...head, type: "basic" }, freeze(new Headers(head.headers)), stream);
}

function fetch(input: unknown, options?: RequestOptions): Promise<Response> {
  const entrant = new Entrant();
  return entrant.behind(send(input, options, entrant));
}

for (const [name, { prototype }] of Object.entries({ Blob, Request, Response }))
  define(prototype, { [UNCOPYABLE_AS]: `a ${name} (read it with text())` });

define(globalThis, { fetch, ...nameClasses({ Blob, File, FormData, Headers, Request, Response }) });
