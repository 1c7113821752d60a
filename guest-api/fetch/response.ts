/** https://fetch.spec.whatwg.org/#response-class */
import { Body, copyOfStream, streamOf } from "./body";
import { cloneHeaders, freeze, Headers } from "./headers";
import { parseUrl } from "./request";
import type { BodyStream } from "./stream";

interface ResponseOptions {
  status?: unknown;
  statusText?: unknown;
  headers?: unknown;
}

interface Facts {
  status: number;
  statusText: string;
  type: "default" | "basic" | "error";
  url: string;
  redirected: boolean;
}

const UNFETCHED = { statusText: "", type: "default", url: "", redirected: false } as const;

/** Makes a response that the constructor would not, such as one with a URL. */
export let responseOf: (facts: Facts, headers: Headers, stream: BodyStream | null) => Response;

/** What `responseOf` passes to the constructor in place of a body. */
class Prepared {
  constructor(
    readonly headers: Headers,
    readonly stream: BodyStream | null,
  ) {}
}

export class Response extends Body {
  #facts: Facts;

  constructor(body?: unknown, options?: ResponseOptions | null) {
    const status = Math.trunc(Number(options?.status ?? 200));
    const statusText = `${options?.statusText ?? ""}`;
    if (!(status >= 200 && status <= 599))
      throw new RangeError('init["status"] must be in the range of 200 to 599, inclusive.');
    if (/[^\t -~\x80-\xff]/.test(statusText)) throw new TypeError("Invalid statusText");
    if (body != null && [204, 205, 304].includes(status))
      throw new TypeError(`Response constructor: Invalid response status code ${status}`);
    const headers = body instanceof Prepared ? body.headers : new Headers(options?.headers);
    super(headers, body instanceof Prepared ? body.stream : streamOf(body, headers));
    this.#facts = { ...UNFETCHED, status, statusText };
  }

  get status(): number {
    return this.#facts.status;
  }

  get statusText(): string {
    return this.#facts.statusText;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  get type(): string {
    return this.#facts.type;
  }

  get url(): string {
    return this.#facts.url;
  }

  get redirected(): boolean {
    return this.#facts.redirected;
  }

  clone(): Response {
    return responseOf(this.#facts, cloneHeaders(this.headers), copyOfStream(this));
  }

  static json(value: unknown, options?: ResponseOptions | null): Response {
    const text = JSON.stringify(value);
    const headers = new Headers(options?.headers);
    if (text === undefined) throw new TypeError("Value is not JSON serializable");
    if (!headers.has("content-type")) headers.set("content-type", "application/json");
    return new Response(text, { status: options?.status, statusText: options?.statusText, headers });
  }

  static redirect(url: unknown, status = 302): Response {
    const headers = freeze(new Headers({ location: parseUrl(url).href }));
    if (![301, 302, 303, 307, 308].includes(status)) throw new RangeError(`Invalid status code ${status}`);
    return responseOf({ ...UNFETCHED, status }, headers, null);
  }

  static error(): Response {
    return responseOf({ ...UNFETCHED, status: 0, type: "error" }, freeze(new Headers()), null);
  }

  static {
    responseOf = (facts, headers, stream) => {
      const response = new Response(new Prepared(headers, stream));
      response.#facts = facts;
      return response;
    };
  }
}
