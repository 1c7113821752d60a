/** The flags that say what a script may do, and the policy that they add up to. */
import { realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { InvalidArgumentError, Option, type Command } from "commander";
import { isPrivateOutright } from "../app/network/addresses";
import { parseScope } from "../app/network/scopes";
import { checkPolicy } from "../app/policy/policy";
import type { Manner } from "../app/pool/submit";
import type { Access } from "../common/api/access";
import { quote } from "../common/api/errors";
import type { Mount, NetworkEntry, Policy } from "../common/api/policy";
import type { TenantOptions } from "../common/api/types";
import { escapeLine } from "../common/data/escape";
import { parseJson } from "../common/data/json";
import { parseDuration, parseSize } from "../common/data/quantities";
import { withListedRules } from "../common/paths/deny";
import { isWithin, joinPath } from "../common/paths/paths";
import { asReal, realPathFrom, slashed } from "../common/paths/real-paths";
import { attempt } from "../common/system/attempt";
import { readSavedJson } from "./read-file";
import { tell } from "./terminal";
import { UsageError } from "./usage-error";

export interface StateFlags {
  stateDir?: string;
  postgres?: string;
  tenant?: string;
  allTenants?: boolean;
  json?: boolean;
  /** List every change of a long plan. */
  all?: boolean;
}

export interface Flags extends StateFlags {
  /** `--list`, `--read` and `--write`, in the order given. */
  mounts?: Mount[];
  deny?: string[];
  allowNet?: NetworkEntry[];
  env?: [string, string][];
  input?: { value: unknown };
  policy?: string;
  modules?: string;
  storage?: string;
  timeout?: number;
  memory?: number;
  dryRun?: boolean;
  hold?: boolean;
  diff?: boolean;
  confirm?: boolean;
  audit?: boolean;
}

function parsed<T>(value: T | undefined, remedy: string): T {
  if (value === undefined) throw new InvalidArgumentError(remedy);
  return value;
}

/** A number other than 0 needs a unit, since it could mean seconds or milliseconds. */
export const duration = (text: string): number =>
  parsed(text === "0" ? 0 : parseDuration(text), "Give a number with a unit, such as 500ms, 30s, 5m or 30d.");

export const wholeNumber = (text: string): number =>
  parsed(/^\d{1,9}$/.test(text) ? Number(text) : undefined, "Give a whole number.");

export const json = (text: string): { value: unknown } => ({
  value: parseJson(
    text,
    (reason) => new InvalidArgumentError(`It is not JSON: ${reason}. A string needs its own quotes: '"text"'.`),
    { bigInt: true },
  ),
});

function addVariable(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, name, value] = parsed(/^([^=]+)=(.*)$/s.exec(text) ?? undefined, "Write it as NAME=VALUE.");
  return [...earlier, [name, value]];
}

function addNetworkEntry(url: string, earlier: NetworkEntry[] = []): NetworkEntry[] {
  const { hostname } = parseScope(url, "--allow-net");
  return [...earlier, { url, methods: ["*"], private: isPrivateOutright(hostname) }];
}

export const isDirectory = (path: string): boolean => attempt(() => statSync(path).isDirectory()) ?? false;

const directoryAt = (path: string): string =>
  parsed(isDirectory(path) ? path : undefined, "There is no such directory.");

export const addDirectory = (path: string, earlier: string[] = []): string[] => [...earlier, directoryAt(path)];

export const MODULES = ["--modules <DIR>", "the script may import from this folder", directoryAt] as const;

export const STORAGE = [
  "--storage <NAME>",
  "give the script storage and unseen(), shared by runs with this name",
] as const;

export function mannerOf({ json, modules, deny = [] }: Flags): Manner {
  const presentation = json ? "data" : "terminal";
  if (modules === undefined) return { presentation };
  const directory = asReal(realpathSync.native(modules));
  return { presentation, folder: { directory, spelled: modules, cwd: process.cwd(), deny } };
}

/** Where a directory is mounted if no guest path is given. */
export const defaultGuestPath = (directory: string): string => slashed(asReal(resolve(directory)));

function mountOf(text: string, access: Access): Mount {
  const split = text.lastIndexOf("::");
  const [directory, path] =
    split < 0 || isDirectory(text) ? [text, defaultGuestPath(text)] : [text.slice(0, split), text.slice(split + 2)];
  if (!isDirectory(directory))
    throw new UsageError(`--${access} ${quote(directory)}: there is no such directory. Name a directory, not a file.`);
  if (!path.startsWith("/"))
    throw new UsageError(`--${access} ${quote(text)}: the guest path after "::" must start with "/".`);
  return { path, source: resolve(directory), access };
}

export function withStateFlags(command: Command): Command {
  return command
    .option("--state-dir <DIR>", "where undo journals and plugin storage are kept")
    .option("--postgres <URL>", "keep plans, history and storage in this database");
}

/** For a command that acts on plans and changes. */
export function withTenantFlags(command: Command): Command {
  return withStateFlags(command)
    .option("--tenant <NAME>", 'whose plans and changes to reach (default: the tenant "default")')
    .addOption(new Option("--all-tenants", "reach those of every tenant").conflicts("tenant"));
}

export const tenantFrom = ({ tenant, allTenants }: StateFlags): TenantOptions => ({ tenant, allTenants });

export function withGrantFlags(command: Command): Command {
  const ACCESS = { list: "names and metadata in DIR", read: "contents too", write: "changes too" } as const;
  command.optionsGroup("What the script may do (nothing, unless it is given here):");
  for (const [access, help] of Object.entries(ACCESS) as [Access, string][]) {
    command.option(`--${access} <DIR>`, help).on(`option:${access}`, (text: string) => {
      command.setOptionValue("mounts", [...(command.getOptionValue("mounts") ?? []), mountOf(text, access)]);
    });
  }
  command
    .option("--deny <GLOB>", "hide what matches, in every mount", (glob: string, earlier: string[] = []) => [
      ...earlier,
      ...withListedRules(glob),
    ])
    .option("--allow-net <URL>", "fetch from URL and beneath it, with any method", addNetworkEntry)
    .option("--env <NAME=VALUE>", "a variable for paths; HOME is what ~ means", addVariable)
    .option("--policy <FILE>", "a policy in JSON, which the other flags add to")
    .option("--timeout <TIME>", "the time limit, such as 500ms or 5m (default: 30s)", duration)
    .option("--memory <SIZE>", "the guest's memory (default: 128MiB)", (text) =>
      parsed(parseSize(text), "Give a size such as 64MiB or 1GiB."),
    )
    .optionsGroup("Options:")
    .option("--input <JSON>", "the script's input", json)
    .option("--dry-run", "show the changes, and make none")
    .option("--audit", "show each path and URL that is used or refused");
  return withStateFlags(command).addHelpText(
    "after",
    "\nMounts can be repeated. DIR appears at its own absolute path (C:\\a at /c/a), or elsewhere as DIR::/guest/path.\nThe first mount is the script's working directory.",
  );
}

export const ALL = ["--all", "list every change of a long plan, and not only its folders"] as const;

/** For a command that shows its runs to a person. */
export function withRunFlags(command: Command): Command {
  return withGrantFlags(command)
    .option("--tenant <NAME>", 'whose storage, plans and changes these are (default: the tenant "default")')
    .option("--diff", "show what the changes do to the files' contents")
    .addOption(new Option("--hold", 'keep the changes as a plan, for "fluentbox apply"').conflicts("dryRun"))
    .option(...ALL);
}

/** For a command that makes one run. */
export function withOneRunFlags(command: Command): Command {
  return withRunFlags(command)
    .addOption(new Option("--confirm", "show the plan and its diff, and ask").conflicts(["dryRun", "hold"]))
    .hook("preAction", () => {
      if (command.opts().confirm && !(process.stdin.isTTY && process.stderr.isTTY))
        throw new UsageError('--confirm needs a terminal to ask on. Use --hold --diff, and then "fluentbox apply".');
    });
}

/** Checks a policy that was read from `file`, and resolves its mounts' sources from that file's directory. */
export function anchorPolicy(policy: unknown, file: string, label: string): Policy {
  checkPolicy(policy, label);
  return {
    ...policy,
    mounts: policy.mounts?.map((mount) =>
      mount.store ? mount : { ...mount, source: resolve(dirname(file), mount.source) },
    ),
  };
}

/**
 * The further rules that the `--deny` globs imply for one mount. A glob also applies as it does from each mount around
 * this one, and as a path from the shell's working directory, which is how tab completion writes it.
 */
function impliedDenyRules({ path, source }: Mount, mounts: Mount[], globs: string[]): string[] {
  const around = mounts.filter((outer) => outer.path !== path && isWithin(path, outer.path));
  return globs
    .filter((glob) => !glob.startsWith("/"))
    .flatMap((glob) => {
      const anchored = /\/./.test(glob) ? glob.replace(/^\.\//, "") : `**/${glob}`;
      const inherited = around.map((outer) => joinPath(outer.path.replace(/[\\*?[\]{}()!+@|]/g, "\\$&"), anchored));
      const completed = realPathFrom(asReal(source), asReal(resolve(glob)));
      return completed ? [...inherited, `./${completed}`] : inherited;
    });
}

export async function policyFrom(flags: Flags): Promise<Policy> {
  const stored =
    flags.policy === undefined
      ? {}
      : anchorPolicy(await readSavedJson(flags.policy, "policy"), flags.policy, `${flags.policy}: policy`);
  const mounts: Mount[] = [];
  for (const mount of [...(stored.mounts ?? []), ...(flags.mounts ?? [])]) {
    // A directory that is named again has the access that was given last, and every deny rule that was given for it.
    const same = mounts.find(({ path, source }) => path === mount.path && source === mount.source);
    if (same) Object.assign(same, { access: mount.access, deny: [...same.deny!, ...(mount.deny ?? [])] });
    else mounts.push({ ...mount, deny: [...(mount.deny ?? []), ...(flags.deny ?? [])] });
  }
  for (const mount of mounts) mount.deny!.push(...impliedDenyRules(mount, mounts, flags.deny ?? []));
  for (const { source, path } of flags.json ? [] : (flags.mounts ?? []))
    if (path !== source && path === defaultGuestPath(source)) tell(escapeLine(`${source} is mounted at ${path}`));
  const { timeout: timeoutMs = stored.limits?.timeoutMs, memory: memoryBytes = stored.limits?.memoryBytes } = flags;
  return {
    ...stored,
    mounts,
    network: [...(stored.network ?? []), ...(flags.allowNet ?? [])],
    env: { ...stored.env, ...Object.fromEntries(flags.env ?? []) },
    limits: { ...stored.limits, timeoutMs, memoryBytes },
  };
}
