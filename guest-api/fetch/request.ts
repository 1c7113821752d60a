/** https://fetch.spec.whatwg.org/#request-class */
import type { URL_PARTS } from "../protocol";
import { Body, copyOfStream, streamIn, streamOf, unread } from "./body";
import { AbortSignal, URL } from "./globals";
import { Headers, TOKEN } from "./headers";

/** The options that a request only remembers, with their defaults. Of these, only `redirect` has an effect outside a browser. */
const SETTINGS = {
  redirect: "follow",
  cache: "default",
  credentials: "same-origin",
  mode: "cors",
  referrer: "about:client",
  referrerPolicy: "",
  integrity: "",
  keepalive: false,
  duplex: "half",
};

type Settings = typeof SETTINGS;
export type RequestOptions = Partial<Settings> & {
  method?: unknown;
  headers?: unknown;
  body?: unknown;
  signal?: AbortSignal | null;
};

type ParsedUrl = Record<(typeof URL_PARTS)[number], string>;

export function parseUrl(given: unknown): ParsedUrl {
  try {
    return new URL(`${given}`) as unknown as ParsedUrl;
  } catch (cause) {
    throw new TypeError(`Failed to parse URL from ${given}`, { cause });
  }
}

function urlOf(given: unknown): string {
  const { href, username, password } = parseUrl(given);
  if (username || password) throw new TypeError("Request cannot be constructed from a URL that includes credentials");
  return href;
}

function methodOf(given: unknown): string {
  const method = `${given}`;
  if (!TOKEN.test(method)) throw new TypeError(`'${method}' is not a valid HTTP method.`);
  if (/^(CONNECT|TRAC[EK])$/i.test(method)) throw new TypeError(`'${method}' HTTP method is unsupported.`);
  return /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i.test(method) ? method.toUpperCase() : method;
}

export class Request extends Body {
  readonly #url: string;
  readonly #method: string;
  readonly #signal: AbortSignal;
  readonly #settings: Settings;
  declare readonly redirect: string;
  declare readonly integrity: string;

  constructor(input: unknown, given?: RequestOptions | null) {
    const earlier = input instanceof Request ? input : undefined;
    const options = given ?? {};
    const url = earlier ? earlier.#url : urlOf(input);
    const method = methodOf(options.method ?? earlier?.method ?? "GET");
    const signal = options.signal === undefined ? earlier?.signal : options.signal;
    if (signal != null && !(signal instanceof AbortSignal))
      throw new TypeError("Request: signal must be an AbortSignal.");
    const settings: Record<string, unknown> = { ...(earlier ? earlier.#settings : SETTINGS) };
    for (const name of Object.keys(SETTINGS)) settings[name] = options[name as keyof Settings] ?? settings[name];
    if (!/^(follow|manual|error)$/.test(`${settings.redirect}`))
      throw new TypeError('Request: redirect must be "follow", "manual" or "error".');
    const headers = new Headers(options.headers === undefined ? earlier?.headers : options.headers);
    const stream = streamOf(options.body, headers);
    const inherited = earlier ? streamIn(earlier) : null;
    if ((stream ?? inherited) && (method === "GET" || method === "HEAD"))
      throw new TypeError("Request with GET/HEAD method cannot have body.");
    super(headers, stream ?? unread(inherited)?.take() ?? null);
    this.#url = url;
    this.#method = method;
    this.#signal = AbortSignal.any(signal ? [signal] : []);
    this.#settings = settings as Settings;
  }

  get url(): string {
    return this.#url;
  }

  get method(): string {
    return this.#method;
  }

  get signal(): AbortSignal {
    return this.#signal;
  }

  clone(): Request {
    return new Request(this, { body: copyOfStream(this) });
  }

  static {
    for (const name of Object.keys(SETTINGS) as (keyof Settings)[]) {
      function get(this: Request): unknown {
        return this.#settings[name];
      }
      Object.defineProperty(this.prototype, name, { get, configurable: true });
    }
  }
}
