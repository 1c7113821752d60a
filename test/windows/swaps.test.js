/** A directory in a mount is swapped for a junction to the outside, before each of the runner's calls in turn. */
import fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { newHost, writable } from "../support/host.js";
import { runnerWith, wrappingLibc } from "../support/processes.js";
import { age, contents, PROJECT, scratch, snapshot } from "../support/scratch.js";
import { links, MAILBOX, UNDER_WINE } from "../support/unix.js";

/** Wine changes a file by its path, so there a swap comes only before the calls that open or list by handle. */
const CALLS = UNDER_WINE
  ? /^Nt(CreateFile|QueryDirectoryFile)$/
  : /^Nt(CreateFile|QueryDirectoryFile|SetInformationFile)$/;

/** A runner that lets the system follow links, and does not know that Wine has. */
const TRUSTING = wrappingLibc(`(name, call) => {
  if (name === "wine_get_version") throw new Error("No such function.");
  if (name !== "NtCreateFile") return call;
  return (...args) => (args[2].writeUInt32LE(0x40, 24), call(...args.with(8, args[8] & ~0x200000)));
}`);

/** Runs `source` once for each call, with `door` a junction for `span` calls from that one on. */
async function sweep(source, span, flaw = "") {
  const control = join(scratch(), "swap");
  const runnerPath = runnerWith(`${flaw}
    import fs from "node:fs";
    import { askUnix } from "${pathToFileURL(join(PROJECT, "test/support/unix.js"))}";
    const [control, mailbox] = ${JSON.stringify([control, MAILBOX])};
    let state;
    function beforeCall() {
      const { box } = state, left = state.left--;
      const moves = left === 1 ? [["door", "room"], ["trap", "door"]] : left === 1 - ${span} ? [["door", "trap"], ["room", "door"]] : [];
      if (left === 1) fs.writeFileSync(control + ".reached", "");
      // Windows refuses to move a directory in which the runner has something open.
      try {
        for (const paths of moves.map((names) => names.map((name) => box + "/" + name)))
          mailbox ? askUnix(mailbox, "renameSync", ...paths) : fs.renameSync(...paths);
      } catch {}
    }
    ${wrappingLibc(`(name, call) => !${CALLS}.test(name) ? call : (...args) => {
      const isByPath = name === "NtCreateFile" && args[2].readUInt32LE(8) === 0;
      if (isByPath && fs.existsSync(control)) [state] = [JSON.parse(fs.readFileSync(control)), fs.rmSync(control)];
      if (state && !(isByPath && mailbox)) beforeCall();
      return call(...args);
    }`)}`);
  const [host, seen] = [newHost({ runnerPath }), new Set()];
  for (let nth = 1; nth === 1 || fs.existsSync(`${control}.reached`); nth++) {
    const outer = age(
      scratch({
        "box/door/file": "inside",
        "box/door/old": "",
        "outside/file": "SECRET",
        "outside/old": "",
        "outside/SECRET-NAME": "",
      }),
    );
    const [box, outside] = [join(outer, "box"), join(outer, "outside")];
    const before = snapshot(outside);
    links.symlinkSync(outside, join(box, "trap"), "junction");
    fs.rmSync(`${control}.reached`, { force: true });
    fs.writeFileSync(control, JSON.stringify({ box, left: nth }));
    const result = await host.run(`const door = fs.Dir("door"); ${source}`, writable(box));
    seen.add(result.error?.code ?? "ok");
    if (JSON.stringify([result, contents(box)]).includes("SECRET")) seen.add("read");
    if (JSON.stringify(snapshot(outside)) !== JSON.stringify(before)) seen.add("written");
    if (flaw && (seen.has("read") || seen.has("written"))) break;
  }
  return [...seen];
}

const READ = `console.log(door.file("file").t().content, door.files.mapName().join()); fs.Dir(".").glob("door/*").t().grep("S").list()`;
const WRITE = `door.writeFile("new", "x"); door.file("file").t().write("x"); door.makeDir("made"); door.file("old").delete(); 1`;

test.each([
  ["read", "for one call", READ, 1],
  ["read", "for good", READ, Infinity],
  ["changed", "for one call", WRITE, 1],
  ["changed", "for good", WRITE, Infinity],
])("nothing outside is %s if it is a junction %s", { timeout: 600_000 }, async (_verb, _time, source, span) => {
  const seen = await sweep(source, span);
  expect(seen).toContain("ok");
  expect(seen.length).toBeGreaterThan(1);
  // A commit whose directory has become a junction may also refuse to change that.
  expect(["ok", "PERMISSION_DENIED", "NOT_FOUND", "CONFLICT", "IO_ERROR"], seen.join()).toEqual(
    expect.arrayContaining(seen),
  );
});

test.each([
  ["read", READ],
  ["written", WRITE],
])("the outside is %s by a runner that follows junctions", async (escape, source) => {
  expect(await sweep(source, Infinity, TRUSTING)).toContain(escape);
});
