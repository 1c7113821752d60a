/** Removes the records that have expired. It can stop and go on, so that no commit pays for all of them. */

import { CHANGE_ID, timeOfId } from "../../common/api/ids";
import type { Retention } from "../../common/api/types";
import type { TenantId, Key } from "../../common/state/records";
import { DAY_MS } from "../../common/system/clock";
import type { Stored, State } from "../../state/state";
import { expireUnowned } from "../history/unowned";
import { RECEIPT_LIFE_MS } from "../journal/receipts";
import { isStalePlan } from "../plans/store";
import type { Kind } from "../../common/state/records";

/** `deliver` drops a record of calls after a day. This is for an app that never calls it. */
const CALLS_LIFE_MS = 7 * DAY_MS;

interface Rule {
  kind: Kind;
  /** No record that is younger has expired. */
  lifeMs: number;
  hasExpired?(stored: Stored): boolean;
}

/** The rules of one list are followed in order. A receipt that outlived its marks would have its calls made again. */
function rulesOf(retention: Retention): Rule[][] {
  const { maxAgeMs = 30 * DAY_MS } = retention;
  return [
    [
      {
        kind: "history",
        lifeMs: maxAgeMs,
        hasExpired: ({ id }) => CHANGE_ID.test(id) && Date.now() - timeOfId(id) >= maxAgeMs,
      },
    ],
    // What an undo has removed is as old as the undo.
    [{ kind: "undone", lifeMs: maxAgeMs }],
    [{ kind: "plans", lifeMs: 0, hasExpired: (stored) => isStalePlan(stored, retention) }],
    [{ kind: "calls", lifeMs: CALLS_LIFE_MS }],
    [
      { kind: "receipts", lifeMs: RECEIPT_LIFE_MS },
      { kind: "marks", lifeMs: RECEIPT_LIFE_MS },
    ],
  ];
}

/** Each step looks at one page, and gives the records that it has removed. */
function* follow(state: State, rules: Rule[], tenantId: TenantId | undefined): Generator<Key[]> {
  // A mark is judged as of the start, when its receipt was too.
  const startedAt = Date.now();
  for (const { kind, lifeMs, hasExpired } of rules) {
    const isOld = (stored: Stored): boolean => stored.ageMs >= lifeMs + (kind === "marks" ? Date.now() - startedAt : 0);
    for (const page of state.scan(kind, lifeMs, tenantId)) yield state.remove(page.filter(hasExpired ?? isOld));
  }
}

export class Sweep {
  #lists: Generator<Key[]>[];

  constructor(state: State, retention: Retention, tenantId?: TenantId) {
    if (tenantId === undefined) expireUnowned(state);
    this.#lists = rulesOf(retention).map((rules) => follow(state, rules, tenantId));
  }

  get isDone(): boolean {
    return this.#lists.length === 0;
  }

  /** Looks at a few records of each kind, and gives those that it has removed. */
  goOn(): Key[] {
    const steps = this.#lists.map((list) => list.next());
    this.#lists = this.#lists.filter((_, index) => !steps[index].done);
    return steps.flatMap(({ value }) => value ?? []);
  }
}
