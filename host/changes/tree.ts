import { quote } from "../common/errors";
import { baseName, parentPath } from "../common/paths";
import type { ResolvedMount } from "../common/policy";
import type { DirectoryHandle } from "../disk/handles";
import { View, type Folder, type Place } from "../disk/view";
import { conflict } from "./destination";
import type { Location } from "./steps";

/** A bare name in a pinned directory. */
export interface Spot {
  readonly holder: DirectoryHandle;
  readonly name: string;
}

export const changedSince = (path: string): Error =>
  conflict(`${quote(path)} was changed by something else in the meantime. Look at it, then try again.`);

/** The mounts as a commit or an undo reaches them: the policy is applied afresh, and no link is followed. */
export class Tree {
  readonly view: View;

  constructor(
    mounts: readonly ResolvedMount[],
    privateDirectories: readonly string[],
    public slots: DirectoryHandle,
  ) {
    this.view = new View(mounts, privateDirectories);
  }

  folder(path: string): Folder {
    const { view } = this;
    return (
      view.known(path) ??
      view.remember(view.descend(path === "/" ? { folder: view.top, name: "" } : this.#visible(path)))
    );
  }

  #visible(path: string): Place {
    const place = { folder: this.folder(parentPath(path)), name: baseName(path) };
    if (["", ".", ".."].includes(place.name) || this.view.hides(place)) throw this.view.refuse(path, "write");
    return place;
  }

  place(path: string): Place {
    const place = this.#visible(path);
    if (place.folder.mountPoints?.has(place.name)) throw this.view.refuse(path, "write");
    this.view.require(place.folder.mount, "write", path);
    return place;
  }

  spot(location: Location): Spot {
    if (typeof location === "number") return { holder: this.slots, name: String(location) };
    const { folder, name } = this.place(location);
    if (!folder.disk) throw changedSince(location);
    return { holder: folder.disk, name };
  }
}
