/** Removes the receipts and the records of calls that have expired. It can stop and go on, so that no commit pays for all of them. */
import { randomInt } from "node:crypto";
import { join } from "node:path";
import type { State } from "../../state/state";
import { modifiedAt, namesIn, removeTree } from "../../state/files";
import { RECEIPT_LIFE_MS, undoneMark } from "../journal/receipts";
import { markOfCall } from "../../common/protocol/stored-calls";

/** `deliver` drops a record of calls after a day. This is for an app that never calls it, and for what a crash has left half written. */
const CALLS_LIFE_MS = 7 * 86_400_000;

interface Candidate {
  folder: string;
  name: string;
  /** It has expired if it was last written before this time. */
  cutoff: number;
}

const isMark = ({ name }: Candidate): boolean => name.startsWith(markOfCall("")) || name.startsWith(undoneMark(""));

/** Make one only just after the plans have been pruned, since only its receipt says that a plan has been applied. */
export class Sweep {
  readonly #records: Candidate[];
  /** They go last. A receipt that outlived its marks would have its calls made again. */
  readonly #marks: Candidate[];

  constructor(private readonly state: State) {
    const now = Date.now();
    const within = (folder: string, lifeMs: number): Candidate[] =>
      namesIn(state.pathOf(folder)).map((name) => ({ folder, name, cutoff: now - lifeMs }));
    const calls = namesIn(state.pathOf("calls")).flatMap((tenant) => within(join("calls", tenant), CALLS_LIFE_MS));
    const receipts = within("receipts", RECEIPT_LIFE_MS);
    this.#records = receipts.filter((each) => !isMark(each)).concat(calls);
    this.#marks = receipts.filter(isMark);
  }

  get isDone(): boolean {
    return this.#records.length + this.#marks.length === 0;
  }

  /** It picks at random, since a command's runner lives for one commit, and would otherwise always look at the same few. */
  goOn(most: number): void {
    for (let count = 0; count < most && !this.isDone; count++) {
      const left = this.#records.length > 0 ? this.#records : this.#marks;
      const index = randomInt(left.length);
      const { folder, name, cutoff } = left[index];
      left[index] = left.at(-1)!;
      left.pop();
      const path = this.state.pathOf(folder, name);
      if ((modifiedAt(path) ?? Infinity) < cutoff) removeTree(path);
    }
  }
}
