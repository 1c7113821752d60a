/** The little that the app does to the state by itself: it looks after the calls that it has claimed, and a watch looks for its changes. */
import { existsSync } from "node:fs";
import fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { type Key, pathOfRecord, type TenantId } from "../../common/state/records";
import type { SharedState, RowWrite } from "../../common/state/shared";

export interface AppState {
  /** Tells of each record whether it is there. All must be of one tenant. */
  has(keys: Key[]): Promise<boolean[]>;
  /** Gives a record another id, or with its own, only renews it. */
  move(key: Key, id: string): Promise<unknown>;
  /** Writes an empty record. It need not survive a loss of power. */
  mark(key: Key): Promise<unknown>;
  remove(keys: Key[]): Promise<unknown>;
  /** True only if there is certainly no record at all. */
  isEmpty(): boolean;
}

/** Each of these is one step on the disk, and so needs no lock. */
export function inDirectory(directory: string): AppState {
  const pathOf = (key: Key): string => join(directory, pathOfRecord(key));
  return {
    has: async (keys) => keys.map((key) => existsSync(pathOf(key))),
    async move(key, id) {
      await fs.utimes(pathOf(key), new Date(), new Date());
      if (id !== key.id) await fs.rename(pathOf(key), pathOf({ ...key, id }));
    },
    async mark(key) {
      // The folder of a tenant that has just been forgotten is not made again.
      await fs.mkdir(dirname(pathOf(key)), 0o700).catch(() => {});
      await fs.writeFile(pathOf(key), "", { mode: 0o600 });
    },
    async remove(keys) {
      for (const key of keys) await fs.rm(pathOf(key), { force: true });
    },
    isEmpty: () => !["tenants", "calls"].some((folder) => existsSync(join(directory, folder))),
  };
}

export function inShared(shared: SharedState): AppState {
  const write = (tenantId: TenantId, one: RowWrite): Promise<unknown> =>
    shared.commit({ tenantId, writes: [one], parts: [], stores: [] }, []);
  return {
    async has(keys) {
      if (keys.length === 0) return [];
      const ids = keys.map(({ id }) => id);
      const kinds = [...new Set(keys.map(({ kind }) => kind))];
      const rows = await shared.list({ tenantId: keys[0].tenantId, kinds, ids, limit: kinds.length * ids.length });
      const found = new Set(rows.map(pathOfRecord));
      return keys.map((key) => found.has(pathOfRecord(key)));
    },
    move: ({ tenantId, kind, id }, to) => write(tenantId, { op: "move", kind, id, to: { kind, id: to } }),
    mark: ({ tenantId, kind, id }) => write(tenantId, { op: "put", kind, id, text: "", bytes: 0 }),
    remove: (keys) => shared.remove(keys),
    isEmpty: () => false,
  };
}
