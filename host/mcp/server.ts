/** The tools that an agent gets. Nothing that a client sends can widen the policy. */
import {
  CLIENT_CAPABILITIES_META_KEY,
  fromJsonSchema,
  inputRequired,
  inputResponse,
  McpServer,
  type CallToolResult,
  type ClientCapabilities,
  type InputRequiredResult,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import version from "virtual:version";
import type { Host } from "../app/host";
import { FluentboxError, quote } from "../common/errors";
import { escapeText } from "../common/escape";
import type { Policy } from "../common/policy";
import type { HeldPlan, RunOptions } from "../common/types";
import { api, runDescription, TOPICS } from "./guide";
import { changeResult, Cutter, refusal, runResult } from "./results";

export interface Service {
  host: Host;
  options: RunOptions & { policy: Policy };
  /** A plan's changes, for a person. */
  describe(plan: Pick<HeldPlan, "changes" | "summary">): string;
  onError(error: Error): void;
}

const tenant = "mcp";
/** Each takes room in the state directory, so older ones are discarded. */
const MOST_WAITING_PLANS = 100;

const taking = <Name extends string>(
  name: Name,
  description: string,
): ReturnType<typeof fromJsonSchema<Record<Name, string>>> =>
  fromJsonSchema({
    type: "object",
    properties: { [name]: { type: "string", description } },
    required: [name],
    additionalProperties: false,
  });

async function orRefusal<T>(work: Promise<T>): Promise<T | CallToolResult> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof FluentboxError) return refusal(error.code, error.message);
    throw error;
  }
}

/** Its value is the seconds that have passed, which always grows. */
function progressOf({ mcpReq }: ServerContext): RunOptions["onProgress"] {
  const progressToken = mcpReq._meta?.progressToken;
  if (progressToken === undefined) return undefined;
  return ({ wallMs, entries, readBytes, changes }) => {
    const message = `${entries} entries, ${(readBytes / 1e6).toFixed(1)} MB read, ${changes} changes`;
    mcpReq
      .notify({ method: "notifications/progress", params: { progressToken, progress: wallMs / 1000, message } })
      .catch(() => {});
  };
}

/** A client of the later era sends its capabilities with each request, and one of the earlier era once. */
function canAsk({ server }: McpServer, { mcpReq }: ServerContext): boolean {
  const sent = (mcpReq.envelope as Record<string, ClientCapabilities | undefined> | undefined)?.[
    CLIENT_CAPABILITIES_META_KEY
  ];
  const elicitation = (sent ?? server.getClientCapabilities())?.elicitation;
  return elicitation !== undefined && (elicitation.form !== undefined || elicitation.url === undefined);
}

/** It knows only the plans and changes that it has made itself. */
class Tools {
  /** Each with what a person is to be told of it, oldest first. */
  readonly #waiting = new Map<string, string>();
  /** The change that each applied plan became. */
  readonly #applied = new Map<string, string>();
  readonly #undone = new Set<string | undefined>();

  constructor(private readonly service: Service) {}

  async run(source: string, context: ServerContext): Promise<CallToolResult> {
    const { host, options, describe } = this.service;
    const result = await host.run(source, {
      ...options,
      tenant,
      hold: true,
      diff: true,
      signal: context.mcpReq.signal,
      onProgress: progressOf(context),
    });
    if (result.ok && result.planId) this.#waiting.set(result.planId, describe(result));
    if (this.#waiting.size > MOST_WAITING_PLANS) await orRefusal(this.#discard([...this.#waiting.keys()][0]));
    return runResult(result);
  }

  #discard(planId: string): Promise<void> {
    this.#waiting.delete(planId);
    return this.service.host.discard(planId, { tenant });
  }

  async #question(planId: string): Promise<InputRequiredResult> {
    const cutter = new Cutter();
    const diff = escapeText(cutter.diff(await this.service.host.diff(planId, { tenant })));
    const rest =
      cutter.notes.length > 0
        ? `\n(The diff is cut here. For more: fluentbox diff ${planId}, with the server's --state-dir if it has one.)`
        : "";
    const consent = inputRequired.elicit({
      message: `Apply these changes? They can be undone.\n\n${this.#waiting.get(planId)}\n\n${diff}${rest}`,
      requestedSchema: { type: "object", properties: { apply: { type: "boolean", title: "Apply", default: true } } },
    });
    return inputRequired({ inputRequests: { [planId]: consent } });
  }

  /** If the user is asked, this is called again with the answer. */
  async apply(planId: string, context: ServerContext, asks: boolean): Promise<CallToolResult | InputRequiredResult> {
    if (!this.#waiting.has(planId) && !this.#applied.has(planId))
      return refusal(
        "NOT_FOUND",
        `This server holds no plan ${quote(planId)}. Call run again, and give the planId of its result.`,
      );
    if (this.#undone.has(this.#applied.get(planId)))
      return refusal("CONFLICT", "This plan was applied and then undone. To make its changes again, call run again.");
    if (asks && this.#waiting.has(planId)) {
      const answer = inputResponse(context.mcpReq.inputResponses, planId);
      if (answer.kind !== "elicit") return this.#question(planId);
      if (answer.action !== "accept" || answer.content?.apply === false)
        return refusal("ABORTED", "The user did not agree, so nothing was changed. Ask them what they want instead.");
    }
    const { changeId, changes } = await this.service.host.apply(planId, { tenant });
    this.#waiting.delete(planId);
    this.#applied.set(planId, changeId!);
    return changeResult(changeId, changes);
  }

  async undo(changeId: string): Promise<CallToolResult> {
    if (![...this.#applied.values()].includes(changeId))
      return refusal("NOT_FOUND", `This server made no change ${quote(changeId)}. Give the changeId that apply gave.`);
    await this.service.host.undo(changeId, { tenant });
    this.#undone.add(changeId);
    return changeResult(changeId);
  }
}

function serverOf(tools: Tools, policy: Policy): McpServer {
  const server = new McpServer({ name: "fluentbox", version });
  const reading = { readOnlyHint: true, openWorldHint: false };
  const changing = { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false };
  server.registerTool(
    "run",
    { description: runDescription(policy), inputSchema: taking("source", "The script"), annotations: reading },
    ({ source }, context) => orRefusal(tools.run(source, context)),
  );
  server.registerTool(
    "apply",
    {
      description:
        "Commits exactly the changes that `run` showed, all or none, and gives a changeId. If the files have changed since, it fails with CONFLICT: run the script again.",
      inputSchema: taking("planId", "From the result of run"),
      annotations: changing,
    },
    ({ planId }, context) => orRefusal(tools.apply(planId, context, canAsk(server, context))),
  );
  server.registerTool(
    "undo",
    {
      description: "Restores what `apply` changed. Undo later changes first.",
      inputSchema: taking("changeId", "From the result of apply"),
      annotations: changing,
    },
    ({ changeId }) => orRefusal(tools.undo(changeId)),
  );
  server.registerTool(
    "api",
    {
      description: "Gives the TypeScript declarations of what a script can use. With no topic, it lists the topics.",
      inputSchema: fromJsonSchema<{ topic?: string }>({
        type: "object",
        properties: { topic: { type: "string", enum: TOPICS } },
        additionalProperties: false,
      }),
      annotations: reading,
    },
    ({ topic }) => ({ content: [{ type: "text", text: api(topic) }] }),
  );
  return server;
}

/** Serves on standard input and output. */
export function serve(service: Service): { close(): Promise<void> } {
  const tools = new Tools(service);
  return serveStdio(() => serverOf(tools, service.options.policy), { onerror: service.onError });
}
