/** The runner's end of its output pipe: messages to the app, and the replies that the runner blocks for. */
import { readSync, writeSync } from "node:fs";
import { FluentboxError } from "../common/api/errors";
import type { Log } from "../common/api/types";

import { OUTPUT_FD, type FromRunner, type Replies } from "../common/protocol/messages";

import type { Question, Unsettled } from "../common/protocol/watching";
import { Packer, HEADER_BYTES } from "../common/protocol/packer";
import { Unpacker } from "../common/protocol/unpacker";
import type { StateLine } from "../state/remote/line";

const MOST_BATCHED_CHARACTERS = 1 << 15;

const packer = new Packer();
const unpacker = new Unpacker();

const MOST_KEPT_BYTES = 1 << 23;
/** One buffer serves for reply after reply, since reading a large file would otherwise make garbage of thrice its size. */
let replyBuffer = Buffer.allocUnsafeSlow(1 << 18);

let batch: { levels: Log["level"][]; texts: string[]; characters: number } | undefined;

/** Ends the runner with a kill. An exit would wait for the watchdog's thread, which is blocked for good. */
export function die(): never {
  process.kill(process.pid, "SIGKILL");
  throw new Error("Unreachable.");
}

/** Ends the runner after a failure that nothing has handled. The app reads why from standard error. */
export function crash(error: unknown): never {
  writeSync(2, `${(error as Error | undefined)?.stack ?? error}\n`);
  die();
}

/** Adds a message to those that go with the next `send` or `flush`. */
export function post(message: FromRunner): void {
  postLogs();
  packer.add(message);
}

/** Blocks until the app has room, so nothing piles up here, and nothing is lost if the runner is killed next. */
export function flush(): void {
  postLogs();
  if (!packer.isEmpty) packer.take(write);
}

export function send(message: FromRunner): void {
  post(message);
  flush();
}

function write(frames: Buffer): void {
  try {
    for (let sent = 0; sent < frames.length;) sent += writeSync(OUTPUT_FD, frames, sent);
  } catch (error) {
    // A stack overflow can strike anywhere, and is the script's doing.
    if (error instanceof RangeError) throw error;
    die();
  }
}

/** Blocks until the app has written one reply. */
export function readReply<Kind extends keyof Replies>(): Replies[Kind] {
  let length = 0;
  let needed = HEADER_BYTES;
  while (length < needed) {
    if (needed > replyBuffer.length) replyBuffer = Buffer.concat([replyBuffer.subarray(0, length)], needed);
    const size = readSync(OUTPUT_FD, replyBuffer, length, replyBuffer.length - length, null);
    if (size === 0) die();
    length += size;
    if (length >= HEADER_BYTES) needed = HEADER_BYTES + replyBuffer.readUInt32LE(0);
  }
  unpacker.begin(replyBuffer, HEADER_BYTES);
  const reply = unpacker.read(Infinity) as Replies[Kind];
  unpacker.rest();
  if (length > MOST_KEPT_BYTES) replyBuffer = Buffer.allocUnsafeSlow(1 << 18);
  return reply;
}

export function askForWriters(): Set<string> {
  send({ type: "ask", for: "writers" });
  const files = readReply<"writers">();
  if (files) return files;
  throw new FluentboxError(
    "IO_ERROR",
    "The app has too few descriptors to see whether another program is writing to the file. Try again.",
  );
}

export const stateLine = (holder: string): StateLine => ({
  holder,
  ask(request) {
    send({ type: "state", request });
    return readReply<"state">();
  },
  tell: (request) => post({ type: "state", request }),
});

export function askWatch(question: Question): Map<string, Unsettled> {
  send({ type: "unsettled", question });
  return readReply<"unsettled">();
}

/** Adds a line to a batch, which goes with the next message. During a run, that is at most a tenth of a second away. */
export function sendLater(level: Log["level"], text: string): void {
  batch ??= { levels: [], texts: [], characters: 0 };
  // A level is given only where it changes.
  if (level !== batch.levels.at(-1)) batch.levels[batch.texts.length] = level;
  batch.texts.push(text);
  batch.characters += text.length + 8;
  if (batch.characters > MOST_BATCHED_CHARACTERS) flush();
}

function postLogs(): void {
  if (!batch) return;
  const { levels, texts } = batch;
  batch = undefined;
  packer.add({ type: "logs", levels, texts } satisfies FromRunner);
}
