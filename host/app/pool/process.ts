import { spawn, type ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import { frameReader, toFrame } from "../../common/frames";
import { MiB } from "../../common/limits";
import { LIFELINE_FD, OUTPUT_FD, type FromRunner, type ToRunner } from "../../common/messages";
import type { StateLocation } from "../../common/state-location";
import type { Retention } from "../../common/types";
import { warnApp } from "../../common/warn";

export interface RunnerSettings {
  path: string;
  state: StateLocation;
  retention: Retention;
}

export interface Death {
  /** A few words for the app, such as "it was killed by SIGKILL". */
  how: string;
  isOutOfMemory?: boolean;
}

export interface RunnerListener {
  message(message: FromRunner): void;
  exit(death: Death): void;
}

/** In KiB. QuickJS's own stack limit is reached first for plain recursion. */
const NATIVE_STACK = 4000;
const MOST_STDERR = 8192;

/** The heap cap is a backstop behind `engineMemoryBytes`, with room for an array that is being copied. */
const heapCapMiB = (engineMemoryBytes: number): number => Math.ceil((2 * engineMemoryBytes) / MiB) + 384;

/** A runner, as its app sees it. While nobody listens to it, it does not keep the app alive. */
export class RunnerProcess {
  readonly exited: Promise<void>;
  /** False from the moment that it is killed or is known to have died. */
  isAlive = true;
  /** Whether it has ever taken a job. One that dies before that would only do so again. */
  hasWorked = false;
  /** Whether it has sat in the pool, where it may have died unnoticed. */
  wasIdle = false;
  readonly #child: ChildProcess;
  readonly #pipes: Socket[];
  #listener: RunnerListener | undefined;
  #stderr = "";

  constructor(
    { path, state, retention }: RunnerSettings,
    readonly engineMemoryBytes: number,
  ) {
    const flags = [
      `--max-old-space-size=${heapCapMiB(engineMemoryBytes)}`,
      `--stack-size=${NATIVE_STACK}`,
      "--expose-gc",
      "--disallow-code-generation-from-strings",
    ];
    const { TZ } = process.env;
    this.#child = spawn(process.execPath, [...flags, path], {
      cwd: "/",
      env: { ...(TZ !== undefined && { TZ }), ...(process.versions.electron && { ELECTRON_RUN_AS_NODE: "1" }) },
      stdio: ["pipe", "ignore", "pipe", "pipe", "pipe"],
      // Its own session, so that Ctrl-C at the app's terminal is the app's to handle.
      detached: true,
    });
    // A spawn that fails for want of descriptors has no pipes.
    this.#pipes = (this.#child.stdio ?? []) as unknown as Socket[];
    for (const pipe of this.#pipes) pipe?.on("error", () => {});
    this.#pipes[2]?.on("data", (chunk: Buffer) => (this.#stderr = (this.#stderr + chunk).slice(0, MOST_STDERR)));
    this.#pipes[OUTPUT_FD]?.on(
      "data",
      frameReader((message: FromRunner) => this.#receive(message)),
    );
    this.#pipes[LIFELINE_FD]?.resume();
    this.#child.on("exit", () => (this.isAlive = false));
    this.exited = new Promise((resolve) => {
      const end = (how: string): void => {
        this.isAlive = false;
        this.#reportExit(how);
        resolve();
      };
      this.#child.on("error", (error: NodeJS.ErrnoException) => end(`it could not be started: ${error.code}`));
      this.#child.on("close", (status, signal) =>
        end(signal ? `it was killed by ${signal}` : `it exited with status ${status}`),
      );
    });
    this.listen(undefined);
    this.send({ type: "configure", state, retention });
  }

  #receive(message: FromRunner): void {
    this.hasWorked = true;
    if (message.type === "warning") warnApp(message.text);
    else this.#listener?.message(message);
  }

  #reportExit(how: string): void {
    const outOfMemory = /heap out of memory|invalid (array length|table size|size)/i.test(this.#stderr);
    // It may hold real paths, so it goes to the app and not into a result.
    if (this.#stderr && !outOfMemory) warnApp(`A runner ended: ${this.#stderr}`);
    this.#listener?.exit({ how, isOutOfMemory: outOfMemory });
  }

  listen(listener: RunnerListener | undefined): void {
    this.#listener = listener;
    this.#keepAppAlive(listener !== undefined);
  }

  #keepAppAlive(alive: boolean): void {
    for (const handle of [this.#child, ...this.#pipes]) handle?.[alive ? "ref" : "unref"]();
  }

  send(message: ToRunner): void {
    this.#pipes[0]?.write(toFrame(message));
  }

  /** Reaches a script that is busy through the watchdog, and one that is waiting through a message. */
  cancel(serial: number): void {
    this.#pipes[LIFELINE_FD]?.write(new Uint8Array(Int32Array.of(serial).buffer));
    this.send({ type: "cancel", serial });
  }

  /** The app stays alive until the process is gone. */
  kill(): Promise<void> {
    this.isAlive = false;
    this.#listener = undefined;
    this.#keepAppAlive(true);
    if (this.#child.pid !== undefined) this.#child.kill("SIGKILL");
    return this.exited;
  }
}
