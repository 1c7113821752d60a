import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { failsWith, givesValues } from "../support/cases.js";
import { codeOf, errorOf, failed, host, mounted, newHost, succeeded, valueOf } from "../support/host.js";
import { runnerWith } from "../support/processes.js";
import { unprivilegedHost } from "../support/unprivileged.js";
import { fill, link, scratch } from "../support/scratch.js";

const outer = scratch({ "secret.txt": "SECRET", "box-2/secret.txt": "SECRET", back: link("box") });
const box = fill(join(outer, "box"), {
  "open.txt": "open",
  "sub/inner.txt": "inner",
  ".env": "SECRET",
  "sub/caf\u00e9.key": "SECRET",
  "sub/line\nbreak.pem": "SECRET",
  "sub/secrets/deep/a.txt": "SECRET",
  "stra\u00dfe": "SECRET",
  up: link(".."),
  relative: link("../secret.txt"),
  absolute: link(join(outer, "secret.txt")),
  "absolute-climbing": link(`${outer}/box/../secret.txt`),
  sibling: link(join(outer, "box-2")),
  slashed: link("../box-2/"),
  chained: link("relative"),
  dangling: link("../no-such-file"),
  "out-and-back": link("../box/open.txt"),
  "guest-path": link("/m/open.txt"),
  "to-denied": link(".env"),
  "into-denied": link("sub/secrets/deep"),
  loop: link("loop"),
  "absolute-inside": link(join(outer, "box/sub/inner.txt")),
  "sub/parent": link(".."),
});
const options = mounted(box, { deny: [".env", "**/secrets/**", "caf\u00e9.key", "*.pem", "strasse"] });

const HIDDEN = [
  ...[
    "..",
    "../secret.txt",
    "../no-such-file",
    "sub/../../secret.txt",
    "gone/../../secret.txt",
    "/",
    "/m-2/secret.txt",
    "/m/../etc/passwd",
    join(box, "open.txt"),
  ],
  ...[
    "up/secret.txt",
    "up/",
    "up/box/open.txt",
    "sibling/secret.txt",
    "sibling/gone",
    "slashed/",
    "slashed/secret.txt",
    "sub/parent/up/secret.txt",
    "sub/parent/../secret.txt",
  ],
  ...["relative/", "chained/.", "dangling/", "into-denied/a.txt", "into-denied/gone"],
  ...[
    ".env",
    ".ENV",
    ".env/",
    "sub/../.env",
    "sub/.env",
    "gone/.env",
    "open.txt/.env",
    "sub/secrets",
    "sub/SECRETS/deep/a.txt",
    "sub/secrets/gone",
    "sub/secrets/../inner.txt",
  ],
  ...[
    "sub/cafe\u0301.key",
    "sub/CAF\u00c9.KEY",
    "sub/caf\udcc3\udca9.key",
    "sub/line\nbreak.pem",
    "stra\u00dfe",
    ".e\u200cnv",
  ],
];
const LEAVING_LINKS = [
  "relative",
  "absolute",
  "absolute-climbing",
  "sibling",
  "slashed",
  "chained",
  "dangling",
  "out-and-back",
  "guest-path",
  "to-denied",
  "into-denied",
];

describe.each([
  ["with /proc", host],
  [
    "without /proc, as on macOS",
    newHost({ runnerPath: runnerWith(`Object.defineProperty(process, "platform", { value: "darwin" });`) }),
  ],
])("%s", (_name, on) => {
  const outcomes = async (path, attempts) => {
    const source = `[${attempts.map((attempt) => `() => ${attempt}`)}].map((attempt) => { try { return attempt() } catch (e) { return [e.code, e.message] } })`;
    const { value } = succeeded(await on.run(source, { ...options, input: path }));
    if (!path.includes(outer)) expect(JSON.stringify(value)).not.toContain(outer);
    return value.map((outcome) => outcome[0]);
  };

  test.each(HIDDEN)("%j is refused in every way, whether or not it exists", async (path) => {
    const attempts = [
      "fs.File(input)",
      "fs.Dir(input)",
      "fs.SymLink(input)",
      "fs.Dir('.').file(input)",
      "fs.fileExists(input)",
      "fs.dirExists(input)",
      "fs.fileLikeKind(input)",
    ];
    expect(await outcomes(path, attempts)).toEqual(attempts.map(() => "PERMISSION_DENIED"));
  });

  test.each(LEAVING_LINKS)("the link %j leads nowhere", async (path) => {
    expect(await outcomes(path, ["fs.File(input)", "fs.Dir(input)", "fs.SymLink(input).finalTarget"])).toEqual(
      Array(3).fill("PERMISSION_DENIED"),
    );
  });

  test("walks and globs leave out what is hidden, and do not count it", async () => {
    const patterns = [
      "**",
      "../*",
      "../**/*.txt",
      "/**/secret.txt",
      `${outer}/*`,
      ".env",
      "{.env,.ENV}",
      "sub/secrets/deep/*",
      "up/*",
      "sibling/**",
      "relative",
    ];
    const source = `[fs.Dir(".").files, fs.Dir(".").dirs, fs.Dir(".").glob(input)]`;
    const files = ["/m/open.txt", "/m/sub/inner.txt"];
    expect(succeeded(await on.run(source, { ...options, input: patterns })).value).toEqual([
      files,
      ["/m", "/m/sub"],
      files,
    ]);
    expect(succeeded(await on.run(`fs.Dir("sub").files.len()`, options)).usage.entries).toBe(2);
  });
});

givesValues(
  [
    [
      `["absolute-inside", "sub/parent/sub/inner.txt", "/../m/open.txt"].map((path) => fs.File(path).t().content)`,
      ["inner", "inner", "open"],
    ],
  ],
  options,
);

failsWith(
  [
    [`fs.File("loop")`, "NOT_FOUND", /40 links/],
    [`fs.File("open.txt\\0.png")`, "INVALID_ARGUMENT", /NUL/],
    [`fs.Dir(".").glob("open.txt\\0").list()`, "INVALID_ARGUMENT", /NUL/],
    [`fs.File("a/".repeat(1e6))`, "INVALID_ARGUMENT", /4096/],
    [`fs.File("a".repeat(300))`, "NOT_FOUND"],
    [`fs.Dir(".").parent`, "PERMISSION_DENIED"],
  ],
  options,
);

test("pipes, sockets and devices are never opened for reading, even one that takes a file's place", async () => {
  const root = scratch({ file: "x" });
  execFileSync("mkfifo", [join(root, "pipe")]);
  const server = createServer();
  await new Promise((resolve) => server.listen(join(root, "socket"), resolve));
  expect(await valueOf(`fs.Dir(".").fileLikes`, mounted(root))).toEqual(["/m", "/m/file"]);
  for (const name of ["pipe", "socket"])
    expect(await codeOf(`fs.File("${name}").bytes`, mounted(root))).toBe("NOT_FOUND");
  server.close();
  expect(await codeOf(`fs.File("zero").bytes`, mounted("/dev"))).toBe("NOT_FOUND");

  const source = `const file = fs.File("file"); console.log(); while (fs.fileExists("file")); file.bytes`;
  expect(
    await codeOf(source, { ...mounted(root), onLog: () => fs.renameSync(join(root, "pipe"), join(root, "file")) }),
  ).toBe("NOT_FOUND");
});

describe("a list mount gives no content", () => {
  const listed = scratch({ a: "SECRET", b: "SECRET", ".gitignore": "a" });
  const alone = mounted(listed, { access: "list" });
  const besideOthers = {
    policy: { mounts: [...alone.policy.mounts, { path: "/w", source: scratch(), access: "write" }] },
  };
  const file = `fs.File("a")`;
  const files = `fs.Dir(".").files`;

  test.each([
    ...["bytes", "hash()", "isText", "t('auto').encoding", "copyTo('/w/')", "dir.copyTo('/w/')"].map(
      (member) => `${file}.${member}`,
    ),
    ...[
      "content",
      "json()",
      "lines",
      "words",
      "lineLens",
      "emptyLines",
      "nonEmptyLines",
      "lc",
      "cc",
      "wc",
      "maxLineLen",
    ].map((member) => `${file}.t(null, false).${member}`),
    ...["filterText()", "duplicates()", "t().mapLc()", "t().mapWc()", "t().grep('S')", "t().filterContent('S')"].map(
      (member) => `${files}.${member}`,
    ),
    `fs.Dir(".").walk({ gitignore: true })`,
  ])("%s", async (source) => {
    expect([await codeOf(source, alone), await codeOf(source, besideOthers)]).toEqual(
      Array(2).fill("PERMISSION_DENIED"),
    );
  });

  givesValues(
    [
      [
        `${files}.filterSize({ min: 2 }).map((f) => [f.name, f.byteCount])`,
        [
          ["a", 6],
          ["b", 6],
        ],
      ],
    ],
    alone,
  );
});

describe("nested mounts", () => {
  const root = scratch({
    "top.txt": "top",
    "private/p.txt": "SECRET",
    "shadowed/old.txt": "",
    "hidden/h.txt": "SECRET",
    via: link("private/p.txt"),
  });
  const other = scratch({ "new.txt": "new", "x.log": "", out: link("../top.txt") });
  const mounts = [
    { path: "/m", source: root, deny: ["hidden", "*.log"] },
    { path: "/m/private", source: join(root, "private"), access: "list" },
    ...["/m/shadowed", "/m/hidden/in", "/m/made/up", "/elsewhere/deep"].map((path) => ({ path, source: other })),
  ];
  const nested = { policy: { mounts } };
  const inOther = (path) => [`${path}/new.txt`, `${path}/x.log`];

  givesValues(
    [
      [
        `fs.Dir(".").files`,
        [
          "/m/top.txt",
          ...inOther("/m/hidden/in"),
          ...inOther("/m/made/up"),
          "/m/private/p.txt",
          ...inOther("/m/shadowed"),
        ],
      ],
      [`fs.Dir(".").children.mapName()`, ["top.txt", "via", "made", "private", "shadowed"]],
      [`fs.File("../elsewhere/deep/new.txt").t().content`, "new"],
    ],
    nested,
  );

  failsWith(
    ["private/p.txt", "PRIVATE/p.txt", "via", "hidden/h.txt", "shadowed/out", "/elsewhere/x"].map((path) => [
      `fs.File("${path}").bytes`,
      "PERMISSION_DENIED",
    ]),
    nested,
  );
});

test("a deny rule with an absolute path, or a trailing slash, hides what it names", async () => {
  const root = scratch({ "a/f": "", "b/c/f": "", "d[1]/f": "", f: "" });
  expect(await valueOf(`fs.Dir(".").files`, mounted(root, { deny: ["/m/a", "c/", "./d[1]"] }))).toEqual(["/m/f"]);
  expect(await codeOf(`fs.File("f")`, mounted(root, { deny: ["/M"] }))).toBe("PERMISSION_DENIED");
});

test("a deny rule hides what its author plainly meant", async () => {
  const root = scratch({
    "keys (old)/k": "",
    "app/(auth)/k": "",
    "a/b": "",
    "a/c": "",
    top: "",
    real: "",
    "a/top": "",
  });
  const deny = ["keys (old)/**", "app/(auth)/*", "a//b", "a/./c", "/top", join(root, "real")];
  expect(await valueOf(`fs.Dir(".").files`, mounted(root, { deny }))).toEqual(["/m/a/top"]);
});

test("the state directory is denied where a mount covers it", async () => {
  const root = scratch({ "app/state/history/x": "", "app/other": "" });
  const own = newHost({ stateDir: join(root, "app/state") });
  const writable = mounted(root, { access: "write" });
  expect(succeeded(await own.run(`fs.Dir(".").files`, writable)).value).toEqual(["/m/app/other"]);
  for (const source of [`fs.Dir("app/state")`, `fs.File("app/STATE/history/x")`, `fs.Dir("app").rename("b")`]) {
    expect(failed(await own.run(source, writable)).code).toBe("PERMISSION_DENIED");
  }
  expect(failed(await own.run(`fs.File("x")`, mounted(join(root, "app/state/history")))).code).toBe(
    "PERMISSION_DENIED",
  );
});

test("an unreadable directory is an error that names it, or is skipped with a warning", async () => {
  const root = scratch({ "a/f": "", "locked/f": "", "z/f": "" });
  fs.chmodSync(root, 0o755);
  fs.chmodSync(join(root, "locked"), 0);
  const own = await unprivilegedHost();
  const options = mounted(root);
  const error = failed(await own.run(`fs.Dir(".").files.len()`, options));
  expect(error).toMatchObject({
    code: "IO_ERROR",
    message: expect.stringMatching(/^Cannot list "\/m\/locked": permission denied.*onError/),
  });
  const result = await own.run(`fs.Dir(".").walk({ onError: "skip" })`, options);
  expect(result).toMatchObject({
    value: ["/m/a/f", "/m/z/f"],
    logs: [{ level: "warn", from: "fluentbox", text: expect.stringContaining("/m/locked") }],
  });
  fs.chmodSync(join(root, "locked"), 0o700);
});

test("with no policy, a script can only compute", async () => {
  expect(await errorOf(`fs.Dir(".")`)).toMatchObject({ code: "PERMISSION_DENIED", refused: { access: "list" } });
});
