/** These scripts ignore the guest API, and call the host's operations directly. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { OPERATIONS } from "../../host/bridge/operations/index.ts";
import { tries } from "../support/cases.js";
import { host, limited, mounted, succeeded, valueOf, writable } from "../support/host.js";
import { live } from "../support/live.js";
import { contents, link, scratch } from "../support/scratch.js";
import { ON_WINDOWS } from "../support/unix.js";

const FILES = { "dir/file.txt": "one two\n", link: link("dir/file.txt") };

const PRELUDE = `
  const operations = globalThis[Symbol.for("fluentbox.operations")];
  const Point = namedtuple("Point", "x y");
  const [root, ...entries] = fs.mounts().length ? [fs.Dir("."), fs.Dir("dir"), fs.File("link"), fs.File("dir/file.txt").t(), fs.SymLink("link")] : [];
  const handles = () => [
    ...entries, fs.FileSize(1), fs.Table({ a: [1] }),
    fs.FunctionalIterator([1, 2]), root.fileLikes, root.files.t(), dict({ a: 1 }).items(), flist([2, 1]), ftuple([1]), Point(1, 2), range(3), deque([1], 2),
    fset([1]), frozenset([1]), dict({ a: 1 }), defaultdict(() => 1), OrderedDict({ a: 1 }), Counter("ab"), ChainMap({ a: 1 }),
    operations["internal.cursor"](flist([1])), operations["internal.newDecoder"]("utf-8", true, false), operations["internal.namedtuple"]("T", "a", {}),
  ];
  const outcome = (name, self, args) => { try { const made = operations[name].apply(self, args); return "accepted" } catch (error) { return error.code + ": " + error.message } };
  const receiverAt = (name) => handles().findIndex((handle) => !/must be called on/.test(outcome(name, handle, Array(9))));
const receiverFor = (name) => handles()[receiverAt(name)];
`;

const table = OPERATIONS.map(({ name, needs, receiver, parameters }) => ({
  name,
  needs,
  kinds: receiver && [...receiver.kinds],
  parameters: parameters.map(([parameter, { expected, arity, most }]) => ({ parameter, expected, arity, most })),
}));

/** It gives a script the network's operations. The address is private and the entry is not, so none can connect. */
const NO_SERVER = [{ url: "http://127.0.0.1:1" }];

/** Runs `body` for each operation, and gives the answers by name. */
async function forEach(operations, body, options = writable(scratch(FILES), {}, { network: NO_SERVER })) {
  expect(operations.length).toBeGreaterThan(0);
  const source = `${PRELUDE}; input.map((operation) => { const { name } = operation; return [name, (() => { ${body} })()] })`;
  return valueOf(source, { functions: { granted() {} }, ...options, input: operations, dryRun: true });
}

const reachable = table.filter(({ needs }) => needs !== "storage" && needs !== "live");

describe("every operation in the table", () => {
  test("has a name of its own", () => expect(new Set(table.map(({ name }) => name)).size).toBe(table.length));

  test("refuses a handle of another kind, a forged one, and what is no handle", async () => {
    const body = `
      const right = receiverFor(name);
      const others = handles().filter((handle) => !operation.kinds.includes(handle[Symbol.toStringTag]));
      const forged = [Object.create(right), Object.create(Object.getPrototypeOf(right)), new Proxy(right, {}), undefined, 1, "1", operations[name]];
      return [...others, ...forged].map((self) => outcome(name, self, []))`;
    for (const [name, outcomes] of await forEach(
      table.filter(({ kinds }) => kinds),
      body,
    )) {
      for (const outcome of outcomes) expect(outcome, name).toMatch(/^INVALID_ARGUMENT: .* must be called on/);
    }
  });

  test("refuses a missing capability", async () => {
    const call = `return outcome(name, receiverFor(name), [])`;
    const needing = (...wanted) => table.filter(({ needs }) => wanted.includes(needs));
    const outcomes = [
      ...(await forEach(needing("read", "write", "functions", "storage", "network", "live"), call, {
        ...mounted(scratch(FILES), { access: "list" }),
        functions: {},
      })),
      ...(await forEach(needing("write"), call, mounted(scratch(FILES)))),
      // Without list access, there is no way to get a handle to a file at all.
      ...(await forEach(
        needing("list").filter(({ kinds }) => !kinds),
        `return outcome(name, undefined, ["/m/dir"])`,
        {},
      )),
    ];
    for (const [name, outcome] of outcomes) expect(outcome, name).toMatch(/^PERMISSION_DENIED/);
  });

  test("refuses surplus arguments", async () => {
    const bounded = reachable.filter(({ parameters }) => parameters.at(-1)?.most !== Infinity);
    for (const [name, outcome] of await forEach(
      bounded,
      `return outcome(name, receiverFor(name), Array(operation.parameters.length + 1))`,
    )) {
      expect(outcome, name).toMatch(/^INVALID_ARGUMENT: .* takes at most/);
    }
  });

  test("refuses surplus and wrong arguments from a live plugin too", async () => {
    const plugin = await live(`${PRELUDE}
      export const go = ({ name, parameters }) => [Array(parameters.length + 1), ["1"]].map((args) => outcome(name, undefined, args))`);
    const own = table.filter(({ needs }) => needs === "live");
    expect(own.length).toBeGreaterThan(0);
    for (const operation of own)
      expect(succeeded(await plugin.call("go", operation)).value).toEqual([
        expect.stringMatching(/^INVALID_ARGUMENT: .* takes at most/),
        expect.stringMatching(/^INVALID_ARGUMENT: .*argument "call/),
      ]);
  });

  test("refuses a wrong value for each argument that has a type, and names it", async () => {
    const body = `
      const candidates = ["a", "follow", "sign", "hex", "loose", 1, true, () => 1, [], {}, ["a"], new Date(), Uint8Array.of(1), flist()];
      const accepted = [], at = receiverAt(name);
      return operation.parameters.flatMap(({ parameter, expected }, index) => {
        const blames = (value) => outcome(name, handles()[at], [...accepted, value]).includes('argument "' + parameter);
        const wrong = expected === "any value" ? [] : [[parameter, blames(expected === "an object" ? 1 : Symbol())]];
        accepted.push(candidates.find((value) => !blames(value)));
        return wrong;
      })`;
    for (const [name, blamed] of await forEach(
      reachable.filter(({ parameters }) => parameters.length > 0),
      body,
    )) {
      for (const [parameter, isBlamed] of blamed) expect(isBlamed, `${name} ${parameter}`).toBe(true);
    }
  });

  test("refuses a stale handle: one to a file that has gone", async () => {
    const touching = table.filter(
      ({ name, needs, parameters }) =>
        /^(File|TextFile)\./.test(name) &&
        needs !== "nothing" &&
        name !== "File.dir" &&
        parameters.every(({ arity }) => arity),
    );
    const source = `${PRELUDE}
      const file = fs.File("dir/file.txt").t();
      fs.Dir("dir").delete({ recursive: true });
      input.map(({ name }) => { try { operations[name].call(file).first() } catch (error) { return error.code } })`;
    expect(await valueOf(source, { ...writable(scratch(FILES)), input: touching, dryRun: true })).toEqual(
      touching.map(() => "NOT_FOUND"),
    );
  });
});

describe("fuzzing", () => {
  const CODES =
    /^(accepted|(INVALID_ARGUMENT|SCRIPT_ERROR|NOT_FOUND|PERMISSION_DENIED|DECODE_ERROR|CONFLICT|STACK_LIMIT): )/;
  const ODD = [
    "undefined",
    "null",
    "true",
    "NaN",
    "-0",
    "-1",
    "0",
    "1",
    "2",
    "0.5",
    "2 ** 31",
    "2 ** 53",
    "-Infinity",
    "5n",
    "Symbol()",
    "() => 1",
    "(x) => x",
    "(x) => [x]",
    "new Date(NaN)",
    "new Date()",
    "/a/y",
    "Uint8Array.of(255)",
    "{}",
    "[]",
    "{ onConflict: 'overwrite' }",
    "{ recursive: true }",
    "{ __proto__: null, a: 1 }",
    "new Map([[1, 2]])",
  ];
  const PATHS = [
    "",
    ".",
    "..",
    "/",
    "dir",
    "dir/",
    "dir/file.txt",
    "link",
    "new/a",
    "../secret",
    "__proto__",
    "\0",
    "\ud800",
    "**",
    "{",
    "[",
    "!",
    "(",
    "auto",
    "latin1",
  ];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...ODD),
      fc.oneof(fc.constantFrom(...PATHS), fc.string({ unit: "binary", maxLength: 5 })).map(JSON.stringify),
      fc.nat(60).map((index) => `pool[${index} % pool.length]`),
      fc.array(tie("value"), { maxLength: 3 }).map((items) => `[${items}]`),
    ),
  }));

  async function fuzz(source, onError) {
    const outer = scratch({
      secret: "SECRET",
      ...Object.fromEntries(Object.entries(FILES).map(([name, data]) => [`box/${name}`, data])),
    });
    const result = await host.run(
      source,
      limited({ timeoutMs: 300, engineMemoryBytes: 2 ** 25, outputBytes: 1e6 }, writable(`${outer}/box`)),
    );
    expect(JSON.stringify(result, (_, item) => (typeof item === "bigint" ? 0 : item))).not.toMatch(
      new RegExp(`SECRET|${outer}|unexpected error`),
    );
    expect(Object.keys(contents(outer)).filter((path) => !path.startsWith("box/"))).toEqual(["secret"]);
    if (!result.ok) expect(onError).toContain(result.error.code);
    return result;
  }

  test("random calls give only coded errors", async () => {
    const call = fc.tuple(
      fc.constantFrom(...table),
      fc.nat(60),
      fc.array(value, { minLength: 4, maxLength: 4 }),
      fc.nat(9),
    );
    let accepted = 0;
    const property = fc.asyncProperty(fc.array(call, { minLength: 60, maxLength: 60 }), async (calls) => {
      const lines = calls.map(([{ name, kinds, parameters }, pick, args, skew]) => {
        const receiver = `choose(${JSON.stringify(skew === 0 ? null : kinds)}, ${pick})`;
        return `attempt(() => operations["${name}"].call(${[receiver, ...args.slice(0, parameters.length)]}))`;
      });
      const source = `${PRELUDE}
        const pool = handles();
        const choose = (kinds, pick) => { const fitting = pool.filter((item) => !kinds || kinds.includes(item?.[Symbol.toStringTag])); return fitting[pick % fitting.length] };
        const attempt = (call) => { try { const made = call(); if (typeof made === "object") pool.push(made); return "accepted" } catch (error) { return error.code + ": " + error.message } };
        [${lines.join(",\n")}]`;
      const result = await fuzz(source, [
        "TIME_LIMIT",
        "MEMORY_LIMIT",
        "QUOTA_EXCEEDED",
        "SCRIPT_ERROR",
        "INVALID_ARGUMENT",
      ]);
      // Only a mistake that is judged at the end gets past `attempt`.
      if (result.error?.code === "INVALID_ARGUMENT") expect(result.error.message).toMatch(/used up|match/);
      for (const outcome of result.value ?? [])
        if (!(ON_WINDOWS && /makes none on Windows/.test(outcome))) expect(outcome).toMatch(CODES);
      accepted += result.value?.filter((outcome) => outcome === "accepted").length ?? 0;
    });
    await fc.assert(property, { seed: 41, numRuns: tries(300), endOnFailure: true });
    expect(accepted).toBeGreaterThan(tries(5000));
  });

  test("a guest that lies when its objects are taken apart gets only coded errors", async () => {
    const lie = fc.constantFrom(
      "Date.prototype.getTime",
      "Map.prototype.forEach",
      "ArrayBuffer.prototype.slice",
      "Set.prototype[Symbol.iterator]",
      "BigInt.prototype.toString",
      "Array.prototype[1]",
      "Array.prototype[2]",
      "Uint8Array.prototype.byteLength",
      "RegExp.prototype.source",
      "RegExp.prototype.flags",
      "Error.prototype.name",
      "Object.prototype.then",
      "Object.prototype.value",
    );
    const use = fc.constantFrom(
      "victims",
      "console.log(...victims)",
      "flist(victims).sort()",
      "String(flist(victims))",
      "throw victims[5]",
      "fs.Dir('.').writeFile('f', victims[2])",
      "fs.Dir('.').files.filterNameRegex(victims[4]).len()",
      "dict(victims[1])",
      "formatDate(victims[0])",
    );
    const property = fc.asyncProperty(lie, value, use, async (target, told, used) => {
      const [, owner, key] = /^(\w+\.prototype)[.[](.*?)\]?$/.exec(target);
      const source = `${PRELUDE}
        const pool = handles(), told = ${told};
        const victims = [new Date(), new Map([[1, 2]]), Uint8Array.of(1), new Set([1]), /a/, new Error(), 2n ** 99n].filter((_, i) => i !== 4 && i !== 5 || ${used !== "victims"});
        Object.defineProperty(${owner}, ${target.endsWith("]") ? key : `"${key}"`}, { get: () => (/get|for|slice|iter|toS/.test("${key}") ? () => told : told), set() {} });
        ${used}`;
      await fuzz(source, [
        "SCRIPT_ERROR",
        "INVALID_ARGUMENT",
        "MEMORY_LIMIT",
        "QUOTA_EXCEEDED",
        "TIME_LIMIT",
        "STACK_LIMIT",
      ]);
    });
    await fc.assert(property, { seed: 42, numRuns: tries(600), endOnFailure: true });
    succeeded(await host.run("1"));
  });
});
