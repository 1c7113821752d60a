/** Plugins in a runner. A stateless one is kept as a snapshot, so that a call neither parses it nor sees an earlier call. */
import type { Value } from "../../guest-api/protocol";
import type { Machine } from "../../sandbox/machine";
import type { Snapshot } from "../../sandbox/snapshot";
import { MiB } from "../common/limits";
import type { Job, PluginProgram } from "../common/messages";
import { meter } from "../engine/meter";
import { reportUnhandled, resolved } from "./loop";
import { compiling } from "./scripts";
import type { Session } from "./session";
import type { Sources } from "./sources";

export interface Image {
  snapshot: Snapshot;
  sources: Sources;
  /** The name of the main module. */
  main: string;
  bytes: number;
}

const MOST_BYTES = 512 * MiB;

/** The least recently used come first, and go first. */
export class Images {
  readonly #images = new Map<number, Image>();
  #bytes = 0;

  use(id: number): Image | undefined {
    const image = this.#images.get(id);
    if (image) this.keep(id, image);
    return image;
  }

  keep(id: number, image: Image): void {
    this.forget(id);
    this.#images.set(id, image);
    this.#bytes += image.bytes;
    for (const oldest of this.#images.keys()) {
      if (this.#bytes <= MOST_BYTES) break;
      this.forget(oldest);
    }
  }

  forget(id: number): void {
    this.#bytes -= this.#images.get(id)?.bytes ?? 0;
    this.#images.delete(id);
  }
}

/** Compiles the plugin and runs its top level. Only a top level that asked nothing of the host can be in a snapshot. */
async function load(session: Session, program: PluginProgram, remember: (main: string) => void): Promise<Value> {
  const { guest, sources } = session;
  guest.ask("setGlobal", "config", program.config);
  if (program.hasStorage) guest.ask("grantStorage");
  const main = sources.resolve("plugin.json", `./${program.main}`);
  compiling(() => guest.compileModule(sources.load(main), main));
  remember(main);
  const module = await resolved(session, guest.ask("importModule", main, false));
  reportUnhandled(session, true);
  if (meter.usage.bridgeCalls === 0) remember(main);
  return module;
}

export async function runPlugin(
  session: Session,
  job: Job,
  program: PluginProgram,
  machine: Machine,
  images: Images,
  image?: Image,
): Promise<Value> {
  const { guest, sources } = session;
  const remember = (main: string): void => {
    if (job.persistent) return;
    const snapshot = machine.snapshot();
    const textBytes = [...sources.bundle.texts.values()].reduce((total, text) => total + 2 * text.length, 0);
    images.keep(program.id, { snapshot, sources, main, bytes: snapshot.bytes.length + textBytes });
  };
  session.module ??= await (image
    ? resolved(session, guest.ask("importModule", image.main, false))
    : load(session, program, remember));
  if (!program.call) return guest.askList("exportsOf", session.module).filter((name) => typeof name === "string");
  return resolved(session, guest.ask("callExport", session.module, program.call.name, program.call.argument));
}
