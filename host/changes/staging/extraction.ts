/** Unpacking an archive. All of it is inflated and checked before any of it is staged, so a failure leaves nothing. */
import { hasCode, quote } from "../../common/api/errors";
import { checkPath } from "../../common/paths/names";
import { joinPath, parentPath, pathFrom } from "../../common/paths/paths";
import type { ArchiveMember } from "../../common/protocol/parsing";
import { IS_WINDOWS } from "../../common/system/platform";
import { Unreadable } from "../../disk/os-errors";
import type { Node } from "../../disk/view/overlay";
import { resolve } from "../../disk/view/resolver";
import { pathOf } from "../../disk/view/view";
import { readMembers } from "../../engine/contents/archives";
import { fromLocalTime } from "../../engine/dates";
import { entryAt, type Entry } from "../../engine/fs/entry";
import { warnings } from "../../engine/warnings";
import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";
import { conflict } from "../steps/failures";
import { checkConflict, locate, type Destination, type OnConflict } from "./destination";
import { LONGEST_NAME, sizeOfName } from "./new-names";
import { isRepositoryName } from "./repositories";
import type { Staging } from "./staging";
import { makeDirectory, writeSlot } from "./writes";

const MEMBER_BYTES = 400;

function checkDirectory({ node, shown }: Destination): void {
  if (node && node.kind !== "dir")
    throw conflict(`${quote(shown)} already exists, and is not a directory. Extract to another directory.`).with({
      path: shown,
    });
}

/**
 * A member's permissions, without any set-id bit. Its owner can always read a file and fill a directory, which an undo needs.
 * An archive that has no modes gives 0.
 */
function permissionsOf(kind: "file" | "dir", mode = 0): number | undefined {
  if ((mode & 0o777) === 0 || IS_WINDOWS) return undefined;
  return (mode & 0o777) | (kind === "dir" ? 0o700 : 0o400);
}

const isOutside = (name: string): boolean => /^([/\\]|[a-z]:[/\\])/i.test(name) || name.split(/[/\\]/).includes("..");

class Extraction {
  /** The members so far, by the guest paths where they will land. A directory has no slot. */
  readonly #members = new Map<string, { slot?: Node; mtimeMs?: number; permissions?: number }>();
  readonly #directories = new Set<string>();
  readonly #leftOut = new Set<string>();
  #filling: { path: string; slot: Node } | undefined;

  constructor(
    private readonly staging: Staging,
    private readonly archive: Entry,
    /** The guest path of the directory to extract to, with no links in it. */
    private readonly root: string,
    private readonly onConflict: OnConflict,
  ) {}

  #unsafe(name: string, why: string): Error {
    this.staging.view.audit?.({ action: "change", allowed: false, path: this.root });
    const message = `${quote(this.archive.path)} was not extracted: its member ${quote(name)} ${why}. Check where the archive came from.`;
    return new Unreadable("PERMISSION_DENIED", message).with({ path: this.archive.path });
  }

  #pathOf(name: string): string {
    const parts = name.split("/").filter((part) => part !== "" && part !== ".");
    if (isOutside(name)) throw this.#unsafe(name, "would land outside the directory");
    if (
      name.includes("\0") ||
      this.root.length + name.length > 4000 ||
      parts.some((part) => sizeOfName(part) > LONGEST_NAME)
    )
      throw this.#unsafe(name, "has a name that no file can have");
    return checkPath(parts.reduce((path, part) => joinPath(path, part), this.root));
  }

  #check(name: string, path: string, isDirectory: boolean): void {
    const { view } = this.staging;
    let at;
    try {
      at = locate(view, path);
    } catch (error) {
      if (hasCode(error, "PERMISSION_DENIED")) throw this.#unsafe(name, "would land where this script may not write");
      if (!hasCode(error, "INVALID_ARGUMENT")) throw error;
      throw new Unreadable(
        "INVALID_ARGUMENT",
        `${quote(this.archive.path)} was not extracted, because of its member ${quote(name)}. ${(error as Error).message}`,
      ).with({ path: this.archive.path });
    }
    if (at.followedLinks > 0) throw this.#unsafe(name, "would be written through a link");
    if (isDirectory) checkDirectory(at);
    else checkConflict(this.staging, at, false, this.onConflict);
    for (
      let above = isDirectory ? path : parentPath(path);
      above.length >= this.root.length;
      above = parentPath(above)
    ) {
      if (this.#members.get(above)?.slot) throw this.#unsafe(name, "is inside another that is a file");
      if (this.#directories.has(above)) break;
      this.#directories.add(above);
      heap.reserve(MEMBER_BYTES + above.length);
    }
    if (!isDirectory && this.#directories.has(path)) throw this.#unsafe(name, "is both a file and a directory");
  }

  /** Whether a member belongs to version control. The author is told once for each such folder. */
  #leavesOut(path: string): boolean {
    const names = pathFrom(this.root, path).split("/");
    const depth = names.findIndex(isRepositoryName) + 1;
    if (depth === 0) return false;
    const top = names.slice(0, depth).join("/");
    if (this.#leftOut.has(top)) return true;
    heap.reserve(MEMBER_BYTES + top.length);
    this.#leftOut.add(top);
    warnings.skipped(
      new Error(`${quote(top)} in ${quote(this.archive.path)} belongs to version control, and is not made.`),
    );
    return true;
  }

  member({ name, kind, mtimeMs, isLocalTime, sameAs, mode }: ArchiveMember): void {
    const { slots } = this.staging;
    this.#filling = undefined;
    // Some services list the archive's own top as a folder named "/".
    if (kind === "dir" && /^\/+$/.test(name)) return;
    const path = this.#pathOf(name);
    if (this.#leavesOut(path)) return;
    if (kind !== "file" && kind !== "dir") {
      const what = kind === "symlink" ? "link" : "pipe or device";
      return warnings.skipped(
        new Error(`${quote(name)} in ${quote(this.archive.path)} is a ${what}, and none is made.`),
      );
    }
    if (path === this.root) {
      if (kind === "dir") return;
      // A file cannot take the directory's own name, and a numbered name would be outside the directory.
      throw this.#unsafe(name, "has a name that no file can have");
    }
    this.#check(name, path, kind === "dir");
    heap.reserve(MEMBER_BYTES + path.length);
    // Each member is charged when it is staged. This stops an archive with too many before they have all been inflated.
    if (meter.usage.changes + this.#members.size > meter.limits.changes) this.staging.charge(this.#members.size);
    const permissions = permissionsOf(kind, mode);
    if (kind === "dir") {
      this.#members.set(path, { permissions });
      return;
    }
    const original =
      sameAs === undefined || isOutside(sameAs) ? undefined : this.#members.get(this.#pathOf(sameAs))?.slot;
    if (sameAs !== undefined && !original)
      throw this.#unsafe(name, `is a hard link to ${quote(sameAs)}, a file that is not in the archive`);
    const slot = original ? slots.copy(path, original) : slots.write(path, {});
    const earlier = this.#members.get(path)?.slot;
    if (earlier) {
      slots.remove(path, earlier);
      warnings.skipped(new Error(`${quote(name)} is in ${quote(this.archive.path)} twice. The later one is taken.`));
    }
    this.#members.set(path, {
      slot,
      permissions,
      mtimeMs: mtimeMs !== undefined && isLocalTime ? fromLocalTime(mtimeMs) : mtimeMs,
    });
    this.#filling = { path, slot };
  }

  data(bytes: Uint8Array): void {
    if (this.#filling) this.staging.slots.append(this.#filling.path, this.#filling.slot, bytes);
  }

  abandon(): void {
    for (const [path, { slot }] of this.#members) if (slot) this.staging.slots.remove(path, slot);
  }

  stage(): void {
    const { staging } = this;
    makeDirectory(staging, this.root);
    // Directories and free names come first, so that a file which is given a number takes none of theirs.
    for (const path of [...this.#directories].sort())
      makeDirectory(staging, path, { permissions: this.#members.get(path)?.permissions });
    const files = [...this.#members].map(([path, member]) => {
      const { node, mount } = locate(staging.view, path);
      return { path, ...member, isTaken: node, hasMode: mount.volume.abilities.keepsMetadata };
    });
    for (const { path, slot, mtimeMs, permissions, hasMode } of files.sort(
      (a, b) => Number(!!a.isTaken) - Number(!!b.isTaken),
    )) {
      if (!slot) continue;
      const keepsTime = mtimeMs !== undefined && mtimeMs >= 0 && mtimeMs < 2 ** 42;
      if (keepsTime) staging.slots.setTime(path, slot, mtimeMs);

      writeSlot(staging, path, slot, this.onConflict, { keepsTime, permissions: hasMode ? permissions : undefined });
    }
  }
}

export function extract(
  staging: Staging,
  archive: Entry,
  directory: string,
  { onConflict, encoding }: { onConflict: OnConflict; encoding: string | undefined },
): Entry {
  const found = resolve(staging.view, directory, { links: "all", access: "write" });
  const at = locate(staging.view, found.blocked ? directory : pathOf(found));
  checkDirectory(at);
  const extraction = new Extraction(staging, archive, pathOf(at), onConflict);
  try {
    readMembers(archive, encoding, extraction);
  } catch (error) {
    extraction.abandon();
    throw error;
  }
  extraction.stage();
  return entryAt(staging.view, directory, "dir");
}
