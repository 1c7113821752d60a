import fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";
import { links, ON_WINDOWS, UNDER_WINE } from "./unix.js";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

/** Whether mounted directories are mirrored in a memory store: see mirror.js. */
export const ON_A_STORE = process.env.FLUENTBOX_TEST_SYSTEM === "store";

const made = [];
afterAll(() => made.forEach((directory) => links.rmSync(directory, { recursive: true, force: true, maxRetries: 5 })));

export class Link {
  constructor(target) {
    this.target = target;
  }
}

export const link = (target) => new Link(target);

/** For the links in a tree that is copied or moved, which fluentbox does not do to a link on Windows. */
export const unlessWindows = (files) => (ON_WINDOWS ? {} : files);

/** Fills a directory from `{ path: contents }`. A path that ends in a slash is a directory. */
export function fill(root, files) {
  for (const [name, contents] of Object.entries(files)) {
    if (ON_WINDOWS && /[\0-\x1f]/.test(name)) continue;
    const path = join(root, name);
    fs.mkdirSync(name.endsWith("/") ? path : dirname(path), { recursive: true });
    if (contents instanceof Link) links.symlinkSync(contents.target, path);
    else if (!name.endsWith("/")) fs.writeFileSync(path, contents);
  }
  return root;
}

/** A new directory that is removed when the test file ends. */
export function scratch(files = {}, parent = tmpdir()) {
  made.push(fs.realpathSync.native(fs.mkdtempSync(join(parent, "fluentbox-test-"))));
  return fill(made.at(-1), files);
}

/** A scratch directory on another device than the others. */
export const OTHER_DEVICE = ON_WINDOWS
  ? process.env.FLUENTBOX_TEST_OTHER_DRIVE
  : fs.existsSync("/dev/shm") && fs.statSync("/dev/shm").dev !== fs.statSync(tmpdir()).dev
    ? "/dev/shm"
    : undefined;

/** Wine shows a link as what it leads to. It cannot give the real path of a long one. */
const isLinkUnderWine = (path) => UNDER_WINE && path.length < 240 && fs.realpathSync.native(path) !== path;

function describeTree(root, describe, prefix = "") {
  return fs.readdirSync(join(root, prefix)).flatMap((name) => {
    const path = join(root, prefix, name);
    if (isLinkUnderWine(path))
      return [[prefix + name, describe(`-> ${links.readlinkSync(path)}`, { mode: 0, mtimeMs: 0 })]];
    const stats = fs.lstatSync(path);
    const text = stats.isFile()
      ? fs.readFileSync(path, "latin1")
      : stats.isSymbolicLink()
        ? `-> ${fs.readlinkSync(path).replaceAll(sep, "/")}`
        : "";
    if (!stats.isDirectory()) return [[prefix + name, describe(text, stats)]];
    return [[`${prefix}${name}/`, describe(text, stats)], ...describeTree(root, describe, `${prefix}${name}/`)];
  });
}

/** A tree as `fill` takes it, with every directory listed. */
export const contents = (root) => Object.fromEntries(describeTree(root, (text) => text));

/** The same, with modes and modification times, but for the tests that run on a store, which has neither to keep. */
export const snapshot = (root) =>
  ON_A_STORE
    ? contents(root)
    : Object.fromEntries(
        describeTree(root, (text, { mode, mtimeMs }) => `${mode.toString(8)} ${Math.round(mtimeMs)} ${text}`),
      );

/** Gives everything a whole second in the past, so that a time that is set anew cannot pass for the old one. */
export function age(root) {
  Object.keys(contents(root)).forEach((name, index) =>
    fs.lutimesSync(join(root, name.replace(/\/$/, "")), 1e9, 1e9 + index),
  );
  return root;
}

export async function until(condition, what = String(condition)) {
  for (const giveUpAt = Date.now() + 30_000; !(await condition()); await sleep(10)) {
    if (Date.now() > giveUpAt) throw new Error(`Gave up waiting for ${what}`);
  }
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
