import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import type { Retention, Wall } from "../../common/api/types";
import { FrameReader } from "../../common/protocol/frames";
import { LIFELINE_FD, OUTPUT_FD, type FromRunner, type Replies, type ToRunner } from "../../common/protocol/messages";

import type { StateLocation } from "../../common/state/location";
import { warnApp, warnAppOnce } from "../../common/system/warn";
import type { Stores } from "../stores/stores";
import { explainDeath, notSpawned, type Death } from "./deaths";
import { launch } from "./launch";
import type { Roots } from "./roots";
import { filesOpenForWriting } from "./writers";
import { statusOfProcess } from "../../common/system/processes";
import { Packer } from "../../common/protocol/packer";
import { Alarm } from "./alarm";
import type { Reference } from "../../common/protocol/references";
import type { SharedState } from "../../common/state/shared";

export interface RunnerSettings {
  path: string;
  state: StateLocation;
  /** Given if the records are not in the state directory. */
  shared: SharedState | undefined;
  retention: Retention;
  roots: Roots | undefined;
  stores: Stores;
}

export interface RunnerListener {
  /** A large message is on its way, which will take so much memory. To refuse it, kill the runner. */
  expect?(bytes: number): void;
  /** Gives what is to stand for a function or a stream in the next message. */
  revive?(reference: Reference): unknown;
  /** `bytes` is about what the message takes in memory. */
  message(message: FromRunner, bytes: number): void;
  /** It is called once at most, and never before the event loop has turned. */
  exit(death: Death): void;
}

const MOST_STDERR = 8192;

/**
 * A runner, as its app sees it. Making one never throws: one that cannot be started is one that has died at once. While
 * nobody listens to it, it does not keep the app alive.
 */
export class RunnerProcess {
  readonly exited: Promise<void>;
  /** False from the moment that it is killed or is known to have died. */
  isAlive = true;
  /** Whether it has ever taken a job. One that dies before that would only do so again. */
  hasWorked = false;
  /** Whether it has sat in the pool, where it may have died unnoticed. */
  wasIdle = false;
  /** The kernel's walls around it, once it has said which those are. */
  walls: Wall[] | undefined;
  /** Hears of its end if nothing is listening to it then. */
  onIdleExit: ((runner: RunnerProcess, death: Death) => void) | undefined;
  readonly #roots: Roots | undefined;
  readonly #rootsVersion: number | undefined;
  #child: ChildProcess | undefined;
  #pipes: (Socket | null)[] = [];
  #listener: RunnerListener | undefined;
  #stderr = "";
  #isKilled = false;
  readonly #messages = new Packer();
  #replies = new Packer();
  #reader: FrameReader<FromRunner> | undefined;
  #isKeepingAppAlive = true;
  readonly alarm = new Alarm(() => this.#reader?.activity ?? 0);

  constructor(
    { path, state, shared, retention, roots, stores }: RunnerSettings,
    readonly engineMemoryBytes: number,
  ) {
    this.#roots = roots;
    this.#rootsVersion = roots?.version;
    // A spawn that fails may throw, emit `error`, emit `close`, or do both of those. The promise takes the first.
    this.exited = new Promise<Death>((die) => {
      try {
        this.#follow(launch(path, engineMemoryBytes), die);
      } catch (error) {
        setImmediate(die, notSpawned(error));
      }
    }).then((death) => this.#reportExit(death));
    this.listen(undefined);
    this.reply(roots?.prepareReach());
    // A runner may start again behind its walls, and then remembers nothing of that reply.
    this.#replies = new Packer();
    this.send({
      type: "configure",
      state,
      isShared: shared !== undefined,
      retention,
      roots: roots?.real,
      stores: stores.settings,
      appId: process.pid,
    });
  }

  /** Whether it was started for directories that have since been replaced, or added to. */
  get isStale(): boolean {
    return this.#rootsVersion !== this.#roots?.version;
  }

  /** Sends a value that the runner is blocked on. It goes by the output pipe, since a blocked runner does not read its input. */
  reply(value: Replies[keyof Replies]): void {
    this.#replies.add(value);
    this.#replies.take((frame) => this.#pipes[OUTPUT_FD]?.write(frame));
  }

  #follow(child: ChildProcess, die: (death: Death) => void): void {
    child.on("error", (error) => child.pid === undefined && die(notSpawned(error)));
    child.on("exit", () => {
      this.isAlive = false;
      if (this.#isKeepingAppAlive) this.#keepAppAlive(true);
    });
    child.on("close", (status, signal) => {
      const ending = signal ? `it was killed by ${signal}` : `it exited with status ${status}`;
      this.#reader?.whenIdle(() => die(explainDeath(ending, this.#stderr)));
    });
    const pipes = (child.stdio ?? []) as unknown as (Socket | null)[];
    for (const pipe of pipes) pipe?.on("error", () => {});
    if (child.pid === undefined) return pipes.forEach((pipe) => pipe?.destroy());
    this.#child = child;
    this.#pipes = pipes;
    for (const pipe of pipes) pipe?.unref();
    pipes[2]!.on("data", (chunk: Buffer) => {
      this.#stderr = (this.#stderr + chunk).slice(0, MOST_STDERR);
    });
    this.#reader = new FrameReader(pipes[OUTPUT_FD]!, {
      expect: (bytes) => {
        this.#listener?.expect?.(bytes);
        return !this.#isKilled;
      },
      revive: (reference) => this.#listener?.revive?.(reference),
      receive: (message, bytes) => this.#receive(message, bytes),
    });
    pipes[LIFELINE_FD]!.resume();
  }

  #receive(message: FromRunner, bytes: number): void {
    this.hasWorked ||= message.type === "started";
    if (message.type === "warning") (message.isOnce ? warnAppOnce : warnApp)(message.text);
    else if (message.type === "ready") this.walls = message.walls;
    else if (message.type === "ask")
      void filesOpenForWriting(this.#child!.pid).then(
        (files) => this.reply(files),
        () => this.reply(undefined),
      );
    else this.#listener?.message(message, bytes);
  }

  #reportExit(death: Death): void {
    this.isAlive = false;
    this.alarm.close();
    // Standard error may hold real paths, so it goes to the app and not into a result.
    if (this.#stderr && !death.isOutOfMemory) warnApp(`A runner ended: ${this.#stderr}`);
    if (this.#listener) this.#listener.exit(death);
    else this.onIdleExit?.(this, death);
  }

  listen(listener: RunnerListener | undefined): void {
    this.#listener = listener;
    this.#keepAppAlive(listener !== undefined);
  }

  /** While the process lives, that alone keeps the app alive. Once it has ended, its pipes must too, until they have been read. */
  #keepAppAlive(alive: boolean): void {
    this.#isKeepingAppAlive = alive;
    this.#child?.[alive ? "ref" : "unref"]();
    if (!this.isAlive) for (const pipe of this.#pipes) pipe?.[alive ? "ref" : "unref"]();
  }

  /** Adds a message to those that go with the next `flush`. */
  post(message: ToRunner): void {
    this.#messages.add(message);
  }

  /** What has been posted or sent, and is still in the app. */
  get unsentBytes(): number {
    return this.#messages.size + (this.#pipes[0]?.writableLength ?? 0);
  }

  /** A runner that is busy reads nothing. `onGone` is called once the app no longer holds the messages. */
  flush(onGone?: () => void): void {
    const [input] = this.#pipes;
    if (!this.#messages.isEmpty) this.#messages.take((frames) => (input ? input.write(frames, onGone) : onGone?.()));
  }

  send(message: ToRunner, onGone?: () => void): void {
    this.post(message);
    this.flush(onGone);
  }

  /** Reaches a script that is busy through the watchdog, and one that is waiting through a message. */
  cancel(serial: number): void {
    this.#pipes[LIFELINE_FD]?.write(new Uint8Array(Int32Array.of(serial).buffer));
    this.send({ type: "cancel", serial });
  }

  /** All the processor time that it has had, where the system tells that. */
  processorMs(): number | undefined {
    const pid = this.#child?.pid;
    return pid === undefined ? undefined : statusOfProcess(pid)?.processorMs;
  }

  /** The app stays alive until the process is gone. */
  kill(): Promise<void> {
    this.isAlive = false;
    this.#isKilled = true;
    this.#listener = undefined;
    this.#keepAppAlive(true);
    this.#child?.kill("SIGKILL");
    return this.exited;
  }
}
