import { writeSync } from "node:fs";
import { toFrame } from "../common/frames";
import { OUTPUT_FD, type FromRunner } from "../common/messages";
import type { Log } from "../common/types";

const MOST_BATCHED_CHARACTERS = 1 << 15;

const STARTED = toFrame({ type: "started" } satisfies FromRunner);

let hasJustStarted = false;
let batch: { levels: Log["level"][]; texts: string[]; characters: number } | undefined;

/** An exit would wait for the watchdog's thread, which is blocked for good. */
export function die(): never {
  process.kill(process.pid, "SIGKILL");
  throw new Error("Unreachable.");
}

/** It blocks until the app has room, so nothing piles up here, and nothing is lost if the runner is killed next. */
export function send(message: FromRunner): void {
  if (batch) flushLogs();
  const frame = hasJustStarted ? Buffer.concat([STARTED, toFrame(message)]) : toFrame(message);
  hasJustStarted = false;
  try {
    for (let sent = 0; sent < frame.length;) sent += writeSync(OUTPUT_FD, frame, sent);
  } catch (error) {
    // A stack overflow can strike anywhere, and is the script's doing.
    if (error instanceof RangeError) throw error;
    die();
  }
}

/** Sends `started` together with the next message, which saves each run a write. */
export function noteStart(): void {
  hasJustStarted = true;
}

/** For a flood of lines. They go with the next message, which during a run is at most a tenth of a second away. */
export function sendLater(level: Log["level"], text: string): void {
  batch ??= { levels: [], texts: [], characters: 0 };
  // A level is given only where it changes.
  if (level !== batch.levels.at(-1)) batch.levels[batch.texts.length] = level;
  batch.texts.push(text);
  if ((batch.characters += text.length + 8) > MOST_BATCHED_CHARACTERS) flushLogs();
}

export function flushLogs(): void {
  if (!batch) return;
  const { levels, texts } = batch;
  batch = undefined;
  send({ type: "logs", levels, texts });
}
