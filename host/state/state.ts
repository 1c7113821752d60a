/** The state directory as a runner uses it. `docs/formats.md` gives its layout. */
import fs from "node:fs";
import { join } from "node:path";
import { hasCode } from "../common/api/errors";
import { asReal, type RealPath } from "../common/paths/real-paths";
import { attempt } from "../common/system/attempt";
import type { StateLocation } from "../common/state/location";
import type { Directory, Volumes } from "../disk/volume";
import { makePrivateDirectory, moveDurably, removeTree } from "./files";
import type { LockSite } from "./lock";
import { ownerName } from "./owner";

export class State implements LockSite {
  readonly directory: RealPath;
  readonly sharedLocks: RealPath;
  hasStuckLock = false;
  #stagings = 0;

  constructor(
    location: StateLocation,
    readonly volumes: Volumes,
    readonly onLockWait: (isWaiting: boolean) => void,
  ) {
    ({ directory: this.directory, sharedLocks: this.sharedLocks } = location);
  }

  pathOf(...names: string[]): RealPath {
    return asReal(join(this.directory, ...names));
  }

  /** Opens a folder of slots as a volume, so that files can be moved between it and a mount. */
  open(path: RealPath): Directory {
    return this.volumes.open(path).root;
  }

  /** A new folder for one run's slots. It is named after this process, so that it is swept away if the process dies. */
  makeStaging(): Directory {
    const path = this.pathOf("staging", `${Date.now()}-${++this.#stagings}.${ownerName()}`);
    makePrivateDirectory(this.pathOf("staging"));
    fs.mkdirSync(path, 0o700);
    return this.open(path);
  }

  /**
   * Removes a journal or a plan. It leaves its shelf in one rename, so no one ever finds half of it. Gives false if it
   * had gone already.
   */
  discard(shelf: string, name: string): boolean {
    const trash = this.pathOf("staging", `trash-${name}.${ownerName()}`);
    try {
      moveDurably(this.pathOf(shelf, name), trash);
    } catch (error) {
      if (hasCode(error, "ENOENT")) return false;
      throw error;
    }
    // If this fails, it is swept away once this process has ended.
    attempt(() => removeTree(trash));
    return true;
  }
}
