/** The request that a redirect asks for, as in https://fetch.spec.whatwg.org/#http-redirect-fetch. */
import type { Header, Hop } from "./rules";

export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

const BODY_HEADERS = /^content-(encoding|language|location|type)$/;
const CREDENTIALS = /^(authorization|cookie)$/;

/** `hop` has only the script's own headers. Those of the app are added to each request anew, by its own rule. */
export function redirected(hop: Hop, status: number, location: string): Hop {
  // A header arrives as one character for each byte, and servers write this one in UTF-8.
  const target = Buffer.from(location, "latin1").toString();
  const url = URL.canParse(target, hop.url.href) ? new URL(target, hop.url) : undefined;
  if (!url || url.username || url.password)
    throw new Error("The redirect's URL is not valid, or has credentials in it.");
  const becomesGet =
    status === 303 ? hop.method !== "GET" && hop.method !== "HEAD" : status < 303 && hop.method === "POST";
  const isDropped = ([name]: Header): boolean =>
    (becomesGet && BODY_HEADERS.test(name)) || (url.origin !== hop.url.origin && CREDENTIALS.test(name));
  const headers = hop.headers.filter((header) => !isDropped(header));
  return becomesGet ? { url, headers, method: "GET", body: undefined } : { ...hop, url, headers };
}
