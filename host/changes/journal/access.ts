/** The state, and ways to tell the app what is done there. */

import type { Retention } from "../../common/api/types";
import type { RealPath } from "../../common/paths/real-paths";
import type { Claim } from "../../common/protocol/stored-calls";
import type { Intent } from "../../common/protocol/tasks";
import type { State } from "../../state/state";

export interface StateAccess {
  readonly state: State;
  /** The host's `roots`, if it has any. Other hosts with this state may have other trees. */
  readonly roots: readonly RealPath[] | undefined;
  /** The names of the host's stores. */
  readonly stores: readonly string[];
  readonly retention: Retention;
  /** Whether the work under way is one tenant's. The app then lets it reach only that tenant's records and files. */
  readonly isTenants: boolean;
  /** Has the app roll back the interrupted changes in these trees. It throws `HalfChanged` if that fails. */
  recoverInApp(roots: readonly string[]): void;
  warn(text: string): void;
  announce(intent: Intent): void;
  /** The id of the app's process, in whose name records of calls are claimed. */
  readonly appId: number;
  /** Tells the app of the record that a commit is about to store for it. */
  noteClaim(claim: Claim): void;
}
