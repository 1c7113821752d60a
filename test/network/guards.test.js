import dns from "node:dns";
import fs from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { errorOf, failed, host, newHost, succeeded, valueOf, writable } from "../support/host.js";
import { runnersOf, runnerWith, whileStopped } from "../support/processes.js";
import { contents, scratch } from "../support/scratch.js";
import { entry, reaching, serve } from "../support/web.js";

const redirecting = ({ url }, response) => {
  const to = new URL(url, "http://x").searchParams.get("to");
  response.writeHead(to ? 307 : 200, { "set-cookie": "session=1", ...(to && { location: to }) }).end("ok");
};
const OUTCOME = `const outcome = (...args) => fetch(...args).then((r) => r.status, (error) => error.code ?? error.name);`;

describe("a request is refused", () => {
  test("outside its entries, before anything connects, and each verdict is audited", async () => {
    const [web, other, events] = [await serve(), await serve(), []];
    const source = `${OUTCOME} [await outcome(input + "/a?q=1#h"), await outcome(input + "x"), await outcome("${other.url}/api"), await outcome(input, { method: "POST" })]`;
    const options = { ...reaching({ url: `${web.url}/api`, private: true }), onAudit: (event) => events.push(event) };
    const { value, usage } = succeeded(await host.run(source, options));
    expect(value).toEqual([200, ...Array(3).fill("PERMISSION_DENIED")]);
    expect(events).toEqual([
      { action: "fetch", allowed: true, method: "GET", url: `${web.url}/api/a?q=1` },
      { action: "fetch", allowed: false, method: "GET", url: `${web.url}/apix` },
      { action: "fetch", allowed: false, method: "GET", url: `${other.url}/api` },
      { action: "fetch", allowed: false, method: "POST", url: `${web.url}/api` },
    ]);
    expect([web.seen.length, other.connections, usage.requests]).toEqual([1, 0, 1]);
  });

  test("with its line, its cause and the remedy", async () => {
    const { url } = await serve();
    expect(await errorOf(`1;\nawait fetch(input + "x?token=abc")`, reaching(entry(`${url}/api`)))).toMatchObject({
      code: "PERMISSION_DENIED",
      line: 2,
      message: `GET "${url}/apix" is not allowed. The script may fetch only from ${url}/api. To allow more, add to network in the policy, and to a plugin's manifest too.`,
    });
  });

  test.each(["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"])(
    "at %s, unless its entry is private",
    async (name) => {
      const [web, events] = [await serve(), []];
      const options = {
        ...reaching({ url: `http://${name}:${web.port}` }),
        onAudit: ({ allowed }) => events.push(allowed),
      };
      expect(await errorOf("await fetch(input)", options)).toMatchObject({
        code: "PERMISSION_DENIED",
        message: expect.stringContaining('"private": true'),
      });
      expect([web.connections, events]).toEqual([0, [false]]);
    },
  );

  test("at a private address, though another entry has a connection open to it", async () => {
    const web = await serve();
    const source = `${OUTCOME} [await (await fetch(input)).text(), await outcome("${web.url}/b")]`;
    expect(await valueOf(source, reaching(entry(`${web.url}/a`), { url: `${web.url}/b` }))).toEqual([
      "ok",
      "PERMISSION_DENIED",
    ]);
  });

  test.each(["dryRun", "hold"])("with %s, unless it is a GET or a HEAD", async (mode) => {
    const web = await serve();
    const source = `${OUTCOME} Promise.all([...["GET", "HEAD", "POST", "OPTIONS", "patch"].map((method) => ({ method })), { headers: { "X-HTTP-Method-Override": "DELETE" } }].map((options) => outcome(input, options)))`;
    expect(await valueOf(source, { ...reaching(entry(web.url)), [mode]: true })).toEqual([
      200,
      200,
      ...Array(4).fill("PERMISSION_DENIED"),
    ]);
    expect(web.seen).toHaveLength(2);
  });

  test("whatever a script passes to the operation beneath fetch", async () => {
    const web = await serve();
    const source = `
      const { "internal.request": request, "internal.readResponse": read } = globalThis[Symbol.for("fluentbox.operations")];
      const ask = (operation, id, ...args) => new Promise((resolve, reject) => operation(id, resolve, reject, ...args)).catch((error) => error.code);
      const send = (url, method, names = [], values = [], body) => ask(request, 1, url, method, names, values, "follow", body);
      [await send(input, "TRACE"), await send(input, "connect"), await send(input, "GET / HTTP/1.1\\r\\n"), await send("nonsense", "GET"),
       await send(input, "GET", ["a"], ["1\\r\\nHost: b"]), await send(input, "GET", ["a: 1\\r\\nb"], ["1"]), await send(input, "GET", [], [], Uint8Array.of(1)),
       await send(input.replace("//", "//a:b@"), "GET"), await send(input + "/" + "a".repeat(40000), "GET"), "failure" in await ask(read, 7, true)]`;
    expect(await valueOf(source, reaching(entry(web.url)))).toEqual([
      ...Array(3).fill("PERMISSION_DENIED"),
      ...Array(6).fill("INVALID_ARGUMENT"),
      true,
    ]);
    expect(web.connections).toBe(0);
  });
});

test("a name is looked up once, and the connection goes to the address that was checked", async () => {
  const web = await serve();
  const lookup = vi.spyOn(dns, "lookup");
  onTestFinished(() => lookup.mockRestore());
  lookup.mockImplementation((_name, _options, answer) => answer(new Error("Only the first look-up is answered.")));
  lookup.mockImplementationOnce((_name, _options, answer) => answer(null, [{ address: "127.0.0.1", family: 4 }]));
  const url = `http://service.invalid:${web.port}`;
  expect(await valueOf(`${OUTCOME} Promise.all([outcome(input), outcome(input)])`, reaching(entry(url)))).toEqual([
    200, 200,
  ]);
  expect(lookup).toHaveBeenCalledTimes(1);
  expect(web.seen[0].headers.host).toBe(`service.invalid:${web.port}`);
});

describe("a redirect", () => {
  test("is checked anew, for its URL, its method and its address", async () => {
    const [web, other] = [await serve(redirecting), await serve()];
    const targets = [`${other.url}/none`, `${other.url}/get`, `${other.url}/public`, "/outside", "file:///etc/passwd"];
    const source = `${OUTCOME} Promise.all(${JSON.stringify(targets)}.map((to) => outcome(input + "?to=" + to, { method: "POST" })))`;
    const network = [
      entry(`${web.url}/api`),
      entry(`${other.url}/get`, { methods: ["GET"] }),
      entry(`${other.url}/public`, { private: false }),
    ];
    expect(await valueOf(source, reaching(...network))).toEqual(targets.map(() => "PERMISSION_DENIED"));
    expect([web.seen.length, other.connections]).toEqual([targets.length, 0]);
  });

  test("gets only its own entry's headers, no cookie, and no credentials of another origin", async () => {
    const [web, other] = [await serve(redirecting), await serve()];
    const network = [
      entry(`${web.url}/a`, { headers: { "X-A": "a" } }),
      entry(`${web.url}/b`),
      entry(other.url, { headers: { "X-C": "c" } }),
    ];
    const source = `await fetch(input + "?to=" + encodeURIComponent("/b?to=${other.url}"), { headers: { authorization: "mine", "x-own": "1" } })`;
    expect(succeeded(await host.run(`${source}; 1`, reaching(...network))).usage.requests).toBe(3);
    const special = ({ headers }) =>
      Object.keys(headers)
        .filter((name) => /^(x-|auth|cookie)/.test(name))
        .sort();
    expect([...web.seen, ...other.seen].map(special)).toEqual([
      ["authorization", "x-a", "x-own"],
      ["authorization", "x-own"],
      ["x-c", "x-own"],
    ]);
  });
});

describe("the app's headers", () => {
  test("cannot be replaced or added to, and neither can Host", async () => {
    const web = await serve();
    const headers = {
      "x-key": "mine",
      X_Key: "mine",
      Host: "b",
      "X-Forwarded-Host": "b",
      "X-Original-URL": "/admin",
      "Content-Length": "0",
      "Transfer-Encoding": "chunked",
      Upgrade: "websocket",
    };
    await valueOf(
      `(await fetch(input, { method: "POST", body: "abc", headers: ${JSON.stringify(headers)} })).status`,
      reaching(entry(web.url, { headers: { "X-Key": "app's" } })),
    );
    const [{ rawHeaders, headers: arrived, body }] = web.seen;
    expect(arrived).toMatchObject({ "x-key": "app's", host: `127.0.0.1:${web.port}`, "content-length": "3" });
    expect(rawHeaders.join()).not.toMatch(/mine|forwarded|original|chunked|websocket/i);
    expect(`${body}`).toBe("abc");
  });

  /** Whether a process has the text anywhere in the memory that it can write. */
  function holds(pid, text) {
    const memory = fs.openSync(`/proc/${pid}/mem`, "r");
    onTestFinished(() => fs.closeSync(memory));
    return [...fs.readFileSync(`/proc/${pid}/maps`, "utf8").matchAll(/^(\w+)-(\w+) rw/gm)].some(([, from, to]) => {
      const bytes = Buffer.allocUnsafe(Number(`0x${to}`) - Number(`0x${from}`));
      return bytes.subarray(0, fs.readSync(memory, bytes, 0, bytes.length, BigInt(`0x${from}`))).includes(text);
    });
  }

  test.runIf(process.platform === "linux" && process.getuid() === 0)(
    "reach no runner, result, event or stored file",
    async () => {
      const [secret, events, stateDir, runnerPath] = [`secret-${Math.random()}`, [], scratch(), runnerWith()];
      // This puts the secret in the memory that Node's small Buffers share, as an app's own work would.
      const web = await serve(
        (request, response) => (
          Buffer.from(secret),
          request.url === "/" ? response.end("public-answer") : request.socket.destroy()
        ),
      );
      const own = newHost({ stateDir, runnerPath });
      const source = `
      const request = new Request(input);
      fs.Dir(".").writeFile("a", await (await fetch(request)).text());
      console.log([...request.headers], await fetch(input + "/fails").catch((error) => [error, error.cause]));`;
      const options = writable(scratch(), {}, { network: [entry(web.url, { headers: { authorization: secret } })] });
      const result = succeeded(
        await own.run(source, { ...options, input: web.url, hold: true, onAudit: (event) => events.push(event) }),
      );
      expect(web.seen[0].headers.authorization).toBe(secret);
      expect(JSON.stringify([result, events, await own.plans(), contents(stateDir)])).not.toContain(secret);
      const [runner] = runnersOf(process.pid, runnerPath);
      const held = whileStopped(runner, () => [holds(runner, "public-answer"), holds(runner, secret)]);
      expect(held).toEqual([true, false]);
    },
  );
});

test.each([
  [{ url: "api.example.com" }, /network\[0\].url must be a URL that starts with https/],
  [{ url: "ftp://example.com" }, /must be a URL that starts with https/],
  [{ url: "https://me:hunter2@example.com" }, /Put credentials in headers/],
  [{ url: "https://example.com/?key=hunter2" }, /cannot have a query/],
  [{ url: "https://*" }, /only as the start of its host/],
  [{ url: "https://a.*.com" }, /only as the start of its host/],
  [{ url: "https://example.com/api/*" }, /already allows all that is beneath/],
  [{ url: "https://example.com", methods: ["trace"] }, /cannot have TRACE/],
  [{ url: "https://example.com", methods: "GET" }, /methods must be array/],
  [{ url: "https://example.com", headers: { a: "hunter2\n" } }, /headers.a must be .* on one line/],
  [{ url: "https://example.com", headers: { Host: "hunter2" } }, /cannot have "Host"/],
  [{ url: "https://example.com", method: ["GET"] }, /method is not a known field/],
  ["https://example.com", /must be an object, such as/],
])("the entry %j is refused, and its secret is not repeated", async (given, expected) => {
  const { code, message } = await host.run("1", { policy: { network: [given] } }).then(failed, (error) => error);
  expect([code, message]).toEqual(["INVALID_POLICY", expect.stringMatching(expected)]);
  expect(message).not.toContain("hunter2");
});
