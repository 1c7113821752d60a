/** A lease in a shared state. The app renews it for as long as the run is in this runner, and ends it if the runner dies. */
import { randomUUID } from "node:crypto";
import type { Key } from "../../common/state/records";
import { type Lease, type LockSite, keepTrying } from "../lock";
import { isOwnerAlive } from "../owner";
import { type StateLine, ask } from "./line";
import type { LeaseAnswer } from "../../common/state/shared";

export class RemoteLease implements Lease {
  isClear = false;
  #id: string | undefined;

  constructor(
    private readonly site: LockSite,
    private readonly line: StateLine,
    private readonly trees: readonly string[],
    private readonly record: Key | undefined,
  ) {}

  #take(id: string): boolean {
    const { line, trees, record } = this;
    const takeFrom = (dead: string[]): LeaseAnswer =>
      ask<"lease">(line, { op: "lease", id, trees, record, holder: line.holder, dead });
    const first = takeFrom([]);
    // The death of a holder on this machine can be seen, so its lease need not be waited out.
    const dead = first.holders.filter((holder) => !isOwnerAlive(holder, () => 0, Infinity));
    const { holders, hasPending } = dead.length > 0 ? takeFrom(dead) : first;
    this.isClear = !hasPending;
    return holders.length === 0;
  }

  acquire(keepWaiting: () => boolean): boolean {
    if (this.#id !== undefined) return true;
    const id = randomUUID();
    const isHeld = keepTrying(this.site, () => this.#take(id), keepWaiting);
    if (isHeld) this.#id = id;
    return isHeld;
  }

  release(): void {
    if (this.#id !== undefined) this.line.tell({ op: "release", id: this.#id });
    this.#id = undefined;
  }
}
