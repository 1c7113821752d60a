import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline/promises";
import { parse } from "acorn";
import type { OpenContext } from "../app/context";
import { internalsOf } from "../app/internals";
import { escapeText } from "../common/data/escape";
import { attempt } from "../common/system/attempt";
import { locateState } from "../common/state/location";
import { Completion } from "./completion";
import { mannerOf, policyFrom, type Flags } from "./flags";
import { follow, reportChanges, reportFailure, reportWarnings } from "./report";
import { print, tell } from "./terminal";
import { hostOptionsFor, withHost } from "./with-host";

const HISTORY_LINES = 1000;
const FILENAME = "(repl)";
const HELP = `Each entry is a run: its changes are committed when it succeeds, and its variables stay.
Tab completes. Ctrl-C stops a running entry, or drops the one being typed. Ctrl-D or .exit leaves.
Try: fs.Dir(".").files.topN(5).table(["file", "size"], (f) => [f.name, f.size])`;

function syntaxErrorIn(source: string): (SyntaxError & { pos: number }) | undefined {
  try {
    parse(source, {
      ecmaVersion: "latest",
      allowAwaitOutsideFunction: true,
      allowReturnOutsideFunction: true,
      allowImportExportEverywhere: true,
    });
    return undefined;
  } catch (error) {
    return error as SyntaxError & { pos: number };
  }
}

/** At a prompt, `{ a: 1 }` is an object and not a block. */
const asStatement = (entry: string): string =>
  /^\s*\{/.test(entry) && !syntaxErrorIn(`(${entry})`) ? `(${entry})` : entry;

function isUnfinished(entry: string): boolean {
  const isCutShort = (source: string): boolean => {
    const error = syntaxErrorIn(source);
    return (
      error !== undefined &&
      (error.pos >= source.trimEnd().length || /^Unterminated (template|comment)/.test(error.message))
    );
  };
  return (
    syntaxErrorIn(asStatement(entry)) !== undefined &&
    (isCutShort(entry) || (/^\s*\{/.test(entry) && isCutShort(`(${entry}`)))
  );
}

/** A prompt works without its history, so failing to keep it is no error. */
function historyIn(directory: string): { lines: string[]; save(lines: string[]): void } {
  const path = join(directory, "repl-history");
  return {
    lines: attempt(() => readFileSync(path, "utf8").split("\n").filter(Boolean)) ?? [],
    save: (lines) =>
      attempt(() => {
        mkdirSync(directory, { recursive: true, mode: 0o700 });
        writeFileSync(path, lines.join("\n"), { mode: 0o600 });
      }),
  };
}

export async function replCommand(flags: Flags): Promise<void> {
  const policy = await policyFrom(flags);
  const terminal = process.stdin.isTTY === true && process.stdout.isTTY === true;
  await withHost(hostOptionsFor([policy], flags), async (host, stopped) => {
    const prompted = internalsOf(host).inManner({ ...mannerOf(flags), presentation: "prompt" });
    const open = (): Promise<OpenContext> =>
      internalsOf(prompted).openContext({
        policy,
        tenant: flags.tenant,
        input: flags.input?.value,
        filename: FILENAME,
        dryRun: flags.dryRun,
        hold: flags.hold,
      });
    let context = await open();
    let completion = new Completion(context);
    let running: AbortController | undefined;
    let entry = "";

    const history = historyIn(locateState(flags.stateDir).directory);
    const lines = createInterface({
      input: process.stdin,
      output: terminal ? process.stdout : undefined,
      terminal,
      history: history.lines,
      historySize: HISTORY_LINES,
      completer: (line) => (running ? [[], line] : completion.complete(line)),
      signal: stopped,
    });
    let isOpen = true;
    const prompt = (): void => {
      lines.setPrompt(entry ? "... " : "> ");
      if (terminal && isOpen) lines.prompt();
    };
    stopped.addEventListener("abort", () => running?.abort());
    lines
      .on("close", () => {
        isOpen = false;
      })
      .on("history", history.save);
    lines.on("SIGINT", () => {
      if (running) return running.abort();
      print(entry || lines.line ? "\n" : "\n(To leave, press Ctrl-D or type .exit)");
      entry = "";
      lines.write(null, { ctrl: true, name: "e" });
      lines.write(null, { ctrl: true, name: "u" });
      prompt();
    });

    async function evaluate(source: string): Promise<void> {
      running = new AbortController();
      const result = await follow(flags, running.signal, (options) => context.run(source, options));
      if (result.ok) {
        print(escapeText(result.value as string));
        if (result.changes.length > 0) reportChanges(result, flags);
        else reportWarnings(result);
        completion.noteDeclarations(source);
      } else {
        // If the stack has several frames, the error may lie in an earlier entry, so this entry's line is not shown.
        reportFailure(result, policy, result.error.stack?.includes("\n") ? undefined : source);
      }
      if (host.stats().contexts === 0) {
        tell("The sandbox had to be killed, so its variables are lost. This is a new one.");
        await context.close();
        context = await open();
        completion = new Completion(context);
      }
      running = undefined;
    }

    if (terminal) print("fluentbox. Type .help for help.");
    prompt();
    for await (const line of lines) {
      if (line.trim() === ".exit" || stopped.aborted) break;
      if (line.trim() === ".help") print(HELP);
      else entry += `${line}\n`;
      if (entry.trim() === "" || !isUnfinished(entry)) {
        const source = entry.trimEnd();
        entry = "";
        if (source) await evaluate(asStatement(source));
      }
      prompt();
    }
    if (entry.trim() && !terminal) await evaluate(entry);
    lines.close();
  });
}
