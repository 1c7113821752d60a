/** The few calls of Windows that the tests make for themselves. */
import { createRequire } from "node:module";
import { toNamespacedPath } from "node:path";
import { onTestFinished } from "vitest";

const call = (prototype, ...args) =>
  createRequire(import.meta.url)("koffi")
    .load("kernel32.dll")
    .func(prototype)(...args);
const close = (handle) => call("int CloseHandle(intptr_t)", handle);

/** `args` is only the program's name. The offsets are those of PROCESSENTRY32W. */
export function windowsProcesses() {
  const [snapshot, entry, found] = [
    call("intptr_t CreateToolhelp32Snapshot(uint32_t, uint32_t)", 2, 0),
    Buffer.alloc(568),
    [],
  ];
  entry.writeUInt32LE(entry.length);
  for (let which = "First"; call(`int Process32${which}W(intptr_t, void *)`, snapshot, entry); which = "Next")
    found.push({
      pid: entry.readUInt32LE(8),
      parent: entry.readUInt32LE(32),
      args: entry.toString("utf16le", 44).split("\0")[0],
    });
  close(snapshot);
  return found;
}

export const SHARE = { nothing: 0, reading: 1, all: 7 };

/** Opens a file as another program would. It gives the function that closes it, which the end of the test calls too. */
export function hold(path, share, { writes = false } = {}) {
  const prototype = "intptr_t CreateFileW(str16, uint32_t, uint32_t, void *, uint32_t, uint32_t, void *)";
  let handle = call(
    prototype,
    toNamespacedPath(path),
    writes ? 0xc0000000 : 0x80000000,
    share,
    null,
    3,
    0x02000000,
    null,
  );
  if (handle === -1) throw new Error(`Could not open ${path}`);
  const release = () => (handle &&= (close(handle), 0));
  onTestFinished(release);
  return release;
}

export const attributesOf = (path) => call("uint32_t GetFileAttributesW(str16)", path);
export const setAttributes = (path, bits) => call("int SetFileAttributesW(str16, uint32_t)", path, bits);

/** Its 8.3 name, or its own if the disk makes none. */
export function shortNameOf(path) {
  const text = Buffer.alloc(2048);
  const length = call("uint32_t GetShortPathNameW(str16, void *, uint32_t)", path, text, 1024);
  return text
    .toString("utf16le", 0, 2 * length)
    .split("\\")
    .at(-1);
}
