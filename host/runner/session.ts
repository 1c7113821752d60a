import lateParts from "virtual:guest-late";
import type { Helper, HostObject, Value } from "../../guest-api/protocol";
import type { Embedder, Raised } from "../../sandbox/embedder";
import type { Guest } from "../../sandbox/guest";
import type { Machine } from "../../sandbox/machine";
import type { Snapshot } from "../../sandbox/snapshot";
import { dispatch } from "../bridge/dispatch";
import type { Services } from "../bridge/operation";
import { existenceIn } from "../changes/commit/seen";
import { Staging } from "../changes/staging/staging";
import { Tree } from "../changes/steps/tree";
import type { AuditEvent, Log } from "../common/api/types";
import type { Job } from "../common/protocol/jobs";
import { UNBATCHED_LINES, type Ask } from "../common/protocol/messages";
import type { Link } from "../common/protocol/references";
import { sharedNow } from "../common/system/clock";
import { UnsettledFiles } from "../disk/view/unsettled";
import type { DiskPlace } from "../disk/volume";
import { Workspace } from "../engine/fs/workspace";
import { slips } from "../engine/slips";
import { ErrorRecord } from "../engine/values/errors";
import { warnings, type Author } from "../engine/warnings";
import { collectGarbage, heap } from "../meters/heap";
import { meter } from "../meters/meter";
import type { State } from "../state/state";
import { Storage, type StorageUse } from "../state/storage";
import { askWatch, send, sendLater } from "./channel";
import { coded } from "./coded";
import { Events, type Listener } from "./events";
import { HostCalls } from "./host-calls";
import { Links } from "./links";
import { Live } from "./live";
import type { Sources } from "./sources";
import { framesOf, locate } from "./stack";

const LOG_BYTES = 32;
const MOST_LOG_DEPTH = 32;
const MOST_STACK_TEXT = 16384;
const LEGACY_MATCH = /\.\s*(\$[1-9_]|last(Match|Paren)|(left|right)Context)\b|RegExp\s*(\[|\.\s*input)/;

const NOBODY: Author = { placeOf: () => undefined, tell() {} };

const sendAudit = (event: AuditEvent): void => send({ type: "audit", event });

/**
 * How far a run has come. It is all that a run remembers while it waits, so that another runner can go on from it. The
 * subject is a promise of a script's completion, of a plugin's module or of the run's value; or at last, that value.
 */
export interface Awaited {
  stage: "script" | "module" | "value" | "timers";
  subject: Value;
}

/** One guest and all that the host holds for it. It lasts for one run, or for the life of a context. */
export class Session implements Embedder, Services, Listener {
  readonly guest: Guest;
  readonly workspace: Workspace;
  readonly functions: readonly string[];

  readonly hasNetwork: boolean;
  readonly events: Events;
  readonly links: Links;
  readonly hostCalls = new HostCalls(this);
  readonly live: Live | undefined;
  /** The job that it is running, or has run last. */
  job: Job;
  storage: Storage | undefined;
  /** The run's lines, which are kept here only for a receipt. The app collects its own copy. */
  logs: Log[] | undefined;
  /** A plugin's loaded module. */
  module: Value;
  lastMissing: Services["lastMissing"];
  awaited: Awaited | undefined;
  logDepth = 0;
  bornAt = sharedNow();
  readonly context: Job["context"];

  #staging: Staging | undefined;
  #lines = 0;

  constructor(
    machine: Machine,
    private readonly state: State,
    readonly sources: Sources,
    job: Job,
    snapshot?: Snapshot,
    enginePeak?: number,
  ) {
    const { policy, functions, hasNetwork, context, program } = job;
    const isLive = program.kind === "plugin" && program.isLive === true;
    this.job = job;
    heap.open(() => this.guest.sweep(), enginePeak);
    this.context = context;
    this.functions = functions;

    this.hasNetwork = hasNetwork;
    this.workspace = new Workspace(policy, state.volumes);
    this.guest = machine.open(this, policy.limits.memoryBytes, snapshot);
    this.events = new Events(this, isLive);
    this.links = new Links(this.guest, isLive);
    this.live = isLive ? new Live(this) : undefined;
  }

  begin(job: Job): void {
    const { afterCommit, audits, idempotencyKey, storage, watch } = job;
    this.job = job;
    this.logDepth = 0;
    this.#lines = 0;
    this.guest.resume();
    const mayCommit = storage !== undefined || afterCommit.length > 0 || this.workspace.view.table.grants("write");
    const isWritten = (text: string): boolean =>
      [...this.sources.units.values()].some((unit) => unit.text.includes(text));
    slips.begin(() => this.#stack(), isWritten, mayCommit);
    warnings.begin({ placeOf: (stack) => this.#placeOf(stack), tell: (text) => this.log("warn", text, "fluentbox") });
    this.workspace.view.audit = audits ? sendAudit : undefined;
    this.workspace.view.unsettled = watch && new UnsettledFiles(watch, askWatch);
    this.logs = idempotencyKey === undefined ? undefined : [];
    this.storage = storage === undefined ? undefined : this.#openStorage(storage, job);
  }

  #openStorage(name: string, { tenant, grantedAt, dryRun, policy: { mounts } }: Job): Storage {
    const { state } = this;
    const existence: StorageUse["existence"] = () =>
      existenceIn(new Tree(mounts, state.volumes, state.open(state.directory)), mounts);
    return new Storage(state, { name, tenant, since: grantedAt, existence: dryRun ? undefined : existence });
  }

  /** Leaves no descriptor, lock or staged file of the run. Only a live plugin keeps its timers and its calls. */
  end(): void {
    if (this.live) this.events.forgetRecorded();
    else this.events.close();
    this.awaited = undefined;
    // A guest that is not kept is wiped next.
    if (this.context !== undefined) this.guest.endRun();
    this.workspace.reset(this.live !== undefined);
    this.storage?.close();
    const staging = this.#staging;
    this.#staging = undefined;
    staging?.slots.discard();
  }

  /** Detaches the session from what outlives it in the runner, so that nothing calls into its guest or keeps it in memory. */
  close(): void {
    heap.close();
    warnings.begin(NOBODY);
    slips.begin(
      () => "",
      () => false,
      false,
    );
    // An error holds on to the objects in its stack trace.
    meter.stopped = undefined;
  }

  /** Whether the run has anything to commit or to hold. */
  get hasEffects(): boolean {
    return this.stagedChanges !== undefined || Boolean(this.storage?.isChanged) || this.events.recorded.length > 0;
  }

  get staging(): Staging {
    this.#staging ??= new Staging(this.workspace.view, this.state);
    return this.#staging;
  }

  isWritten = (file: DiskPlace): boolean => this.#staging?.slots.holds(file) ?? false;

  get stagedChanges(): Staging | undefined {
    return this.#staging?.steps.length ? this.#staging : undefined;
  }

  /** Whether the run has staged files or holds a lock, which belong to this process. */
  get holdsDisk(): boolean {
    return this.#staging !== undefined || (this.storage?.isLocked ?? false);
  }

  log(level: Log["level"], text: string, from?: Log["from"]): void {
    if (this.logDepth > 0) text = text.replace(/^/gm, "  ".repeat(Math.min(this.logDepth, MOST_LOG_DEPTH)));
    meter.charge("outputBytes", Buffer.byteLength(text) + LOG_BYTES);
    const log: Log = from ? { level, text, from } : { level, text };
    this.logs?.push(log);
    if (++this.#lines > UNBATCHED_LINES && !from) sendLater(level, text);
    else send({ type: "log", log });
  }

  #stack(): string {
    const stack = this.guest.ask("stack");
    return typeof stack === "string" ? stack.slice(0, MOST_STACK_TEXT) : "";
  }

  whereabouts(mostFrames?: number, stack = this.#stack()): ReturnType<typeof locate> {
    return locate(this.sources, stack.slice(0, MOST_STACK_TEXT), mostFrames);
  }

  isInPackage(): boolean {
    const [frame] = framesOf(this.sources, this.#stack());
    return frame?.unit.isPackagedAt(frame.line, frame.column) ?? false;
  }

  #placeOf(stack = this.#stack()): string | undefined {
    const { filename, line } = locate(this.sources, stack, 1);
    return line === undefined ? undefined : `${filename}:${line}`;
  }

  /** Gives `code` back. If it seems to use `RegExp.$1` or the like, the guest first begins to track its matches. */
  prepareFor(code: string): string {
    if (LEGACY_MATCH.test(code)) this.guest.ask("trackMatches");
    return code;
  }

  readonly lateParts = lateParts;

  invalidateBatches = (): void => this.guest.invalidateBatches();

  attribute = (target: Value, name: string): Value[] => this.guest.askList("attribute", target, name);

  askMissing = (dict: Value, key: Value): Value[] => this.guest.askList("askMissing", dict, key);

  ask(message: Ask): void {
    if (this.live) this.live.send(message);
    else send(message);
  }

  makerOf(link: object): [Helper, Value] {
    return this.links.makerOf(link as Link);
  }

  toGuestError(error: unknown): Value {
    return this.guest.toGuestError(error);
  }

  dispatch(operation: number, receiver: HostObject | undefined, args: Value[]): Value {
    return dispatch(this, operation, receiver, args);
  }

  explain(error: unknown): Raised {
    const known = coded(error);
    return { name: known.name, code: known.code, message: known.message, record: new ErrorRecord(known) };
  }

  tick(): void {
    meter.tick();
  }

  shouldStop(): boolean {
    return meter.shouldStop();
  }

  /**
   * Once the run has been stopped, small reservations are free: its last error must still be made, and must not fail.
   */
  reserve(bytes: number): void {
    if (!meter.stopped || bytes > 65536) heap.reserve(bytes);
  }

  collectGarbage = collectGarbage;

  resolveModule(importer: string, specifier: string): string {
    meter.poll();
    return this.sources.resolve(importer, specifier);
  }

  loadModule(name: string): string {
    return this.prepareFor(this.sources.load(name));
  }
}
