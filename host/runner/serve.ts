/** Takes the app's messages, and works through them one job at a time. The app may kill the runner at any moment. */
import { Socket } from "node:net";
import { Machine } from "../../sandbox/machine";
import { OPERATIONS } from "../bridge/operations";
import { sweepStaging } from "../changes/retention/retention";
import { toRunError } from "../common/api/errors";
import { FrameReader } from "../common/protocol/frames";
import type { JobMessage, TaskAnswer, ToRunner } from "../common/protocol/messages";
import { tenantOf, type Task } from "../common/protocol/tasks";
import { windowsKoffi } from "../common/system/platform";
import type { StateLocation } from "../common/state/location";
import { PosixVolumes } from "../disk/posix/volumes";
import { withStores } from "../disk/store/volume";
import type { Volumes } from "../disk/volume";
import { windowsVolumes } from "../disk/windows/volume";
import { State } from "../state/state";
import { askForWriters, crash, die, flush, send, stateLine } from "./channel";
import { coded } from "./coded";
import { Runner } from "./runner";
import { storeWire } from "./store-wire";
import { doTask, unmetered } from "./tasks";
import { isInLandlock } from "./walls";
import { RootCheck } from "./walls/shut-out";
import { startWatchdog } from "./watchdog";
import { processorMs } from "../meters/meter";
import { DirectoryState } from "../state/directory";
import { ownerName } from "../state/owner";
import { RemoteState } from "../state/remote";

function answerTask(runner: Runner, task: Task): TaskAnswer {
  runner.isTenants = tenantOf(task) !== undefined;
  try {
    return { value: unmetered(runner, () => doTask(runner, task)) };
  } catch (error) {
    return toRunError(coded(error));
  } finally {
    runner.state.rest();
  }
}

function disksOf({ privateDirectories }: StateLocation): Volumes {
  if (windowsKoffi()) return windowsVolumes(privateDirectories);
  return new PosixVolumes(privateDirectories, {
    findWriters: askForWriters,
    warnOnce: (text) => send({ type: "warning", text, isOnce: true }),
  });
}

function stateOf({ state: location, isShared, stores, appId }: ToRunner & { type: "configure" }): State {
  const volumes = withStores(disksOf(location), storeWire(stores));
  const onLockWait = (isBlocked: boolean): void => send({ type: "blocked", isBlocked });
  if (!isShared) return new DirectoryState(location, volumes, onLockWait);
  const joined = [...stores.traits].flatMap(([name, { isJoined }]) => (isJoined ? name : []));
  return new RemoteState(location, volumes, onLockWait, stateLine(ownerName(appId)), joined);
}

const watchdog = startWatchdog();
let lastCancelled = 0;
const isCancelled = (serial: number): boolean => serial === lastCancelled || watchdog.isCancelled(serial);
const machine = Machine.start(OPERATIONS);
let runner: Runner | undefined;
let rootCheck: RootCheck | undefined;
/** The messages that wait for the work before them to end. The first is being worked on. */
const backlog: ToRunner[] = [];
/** The serial of the last job, if it was quick. */
let lastQuick: number | undefined;

function mustDecline(message: ToRunner): boolean {
  if (message.type !== "job" && message.type !== "task") return false;
  if (!rootCheck?.isShutOut(message.type === "job" ? message.job : undefined)) return false;
  if (!message.mayDecline && message.type === "job" && message.job.context !== undefined)
    runner!.warn(
      "One of the host's roots has been made anew, and a context with a process of its own cannot reach it. Open the context again.",
    );
  return message.mayDecline;
}

async function takeJob(message: JobMessage): Promise<void> {
  if (message.after !== undefined && message.after !== lastQuick) return;
  lastQuick = undefined;
  if (mustDecline(message)) return send({ type: "shut-out" });
  // Until the watchdog listens, only a kill can cancel a script, and that would cost a context its state.
  if (message.job.context !== undefined && watchdog.starting) await watchdog.starting;
  if (await runner!.run(message, () => isCancelled(message.serial))) lastQuick = message.serial;
}

async function work(message: ToRunner): Promise<void> {
  if (mustDecline(message)) return send({ type: "shut-out" });
  if (message.type === "configure") {
    if (isInLandlock()) rootCheck = new RootCheck(message.roots!, message.state);
    const { retention, roots, stores, appId } = message;
    runner = new Runner(await machine, stateOf(message), retention, roots, [...stores.traits.keys()], appId);
    try {
      sweepStaging(runner);
    } catch {
      // Whatever needs the state directory will say what is wrong with it.
    }
  } else if (message.type === "task") {
    send({ type: "started" });
    const before = processorMs();
    const answer = answerTask(runner!, message.task);
    send({ type: "task-done", answer, cpuMs: processorMs() - before });
  } else if (message.type === "forget") runner!.plugins.forget(message.plugin);
  else if (message.type === "evict") await runner!.evict(message.mostBytes);
  else if (message.type === "drop") await runner!.drop();
}

/** The answer to a job goes with the first word of the next, if that is waiting. Otherwise it goes now. */
async function workThrough(): Promise<void> {
  while (backlog.length > 0) {
    const [message] = backlog;
    if (message.type !== "job") flush();
    await (message.type === "job" ? takeJob(message) : work(message));
    backlog.shift();
    if (backlog.length === 0 || runner!.state.hasStuckLock) flush();
    if (runner!.state.hasStuckLock) die();
  }
}

function receive(message: ToRunner): void {
  if (message.type === "answer") runner?.session?.events.answer(message.call, message.answer);
  else if (message.type === "cancel") {
    lastCancelled = message.serial;
    runner?.session?.events.wake();
  } else if (message.type === "verdict") runner?.onVerdict?.(message.commit);
  else if (message.type === "resume") runner?.onResume?.(message.resumption);
  else if (message.type === "park") runner!.askToPark(message.serial, message.mostBytes);
  else if (backlog.push(message) === 1) workThrough().catch(crash);
}

new FrameReader(new Socket({ fd: 0, readable: true, writable: false }).on("close", die), { receive });
