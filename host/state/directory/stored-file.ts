/** A record in the state directory: a file, or for a journal or a plan a folder. It is looked at only when it is asked something. */
import fs from "node:fs";
import { join } from "node:path";
import type { RealPath } from "../../common/paths/real-paths";
import { type TenantId, isShelf } from "../../common/state/records";
import { modifiedAt, bytesIn, readIfPresent } from "../files";
import type { Stored } from "../state";
import type { Kind } from "../../common/state/records";

export class StoredFile implements Stored {
  constructor(
    readonly tenantId: TenantId,
    readonly kind: Kind,
    readonly id: string,
    private readonly path: RealPath,
  ) {}

  /** A journal's progress is written each time that it is moved. */
  get ageMs(): number {
    const progress = isShelf(this.kind) ? modifiedAt(join(this.path, "progress")) : undefined;
    return Math.max(0, Date.now() - (progress ?? modifiedAt(this.path) ?? Infinity));
  }

  get bytes(): number {
    return isShelf(this.kind) ? bytesIn(this.path) : (fs.statSync(this.path, { throwIfNoEntry: false })?.size ?? 0);
  }

  get localFolder(): RealPath {
    return this.path;
  }

  read(name = ""): string | undefined {
    return readIfPresent(join(this.path, name));
  }

  folder(): RealPath {
    return this.path;
  }
}
