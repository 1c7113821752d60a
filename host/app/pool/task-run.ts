/** A task on its way through a runner: work on the state, such as an undo, or a check. Only a check has a deadline, and none is cancelled. */
import { FluentboxError, fromRunError, toRunError } from "../../common/api/errors";
import type { FromRunner, TaskAnswer } from "../../common/protocol/messages";
import { tenantOf, type Task } from "../../common/protocol/tasks";
import type { Death } from "./deaths";
import { crashed } from "./outcomes";
import type { RunnerProcess } from "./process";
import { Run, type RunServices } from "./run";
import type { Scope } from "../state/scope";

const MOST_REPEATS = 2;

export class TaskRun extends Run<TaskAnswer> {
  readonly isTask = true;

  #startedAt: number | undefined;
  #repeats = 0;

  constructor(
    services: RunServices,
    private readonly task: Task,
    tenant: string,
    isNested: boolean,
    private readonly onEntry?: (entry: unknown) => void,
  ) {
    super(services, tenant, isNested);
  }

  get isListing(): boolean {
    return this.task.kind === "history" || this.task.kind === "plans";
  }

  protected get scope(): Scope {
    return { tenant: tenantOf(this.task), mounts: undefined };
  }

  protected findRunner(): RunnerProcess | Promise<RunnerProcess> {
    this.#startedAt ??= performance.now();
    return this.services.pool.borrow();
  }

  protected send(): void {
    this.runner!.send({ type: "task", task: this.task, mayDecline: this.mayBeDeclinedBy(this.runner!) });
  }

  protected onMessage(message: FromRunner): void {
    const { task } = this;
    switch (message.type) {
      case "started":
        if (task.kind !== "check") return this.runner!.alarm.clear();
        return this.killIn(task.timeoutMs, () =>
          this.fail(new FluentboxError("TIME_LIMIT", `It could not be checked within ${task.timeoutMs} ms.`)),
        );
      case "entry":
        return this.onEntry!(message.entry);
      case "task-done":
        this.commitTime.cpuMs = message.cpuMs;
        this.leaveRunner("lost");
        return this.end(message.answer);
    }
  }

  protected onDeath(death: Death): void {
    if (this.task.kind === "check" && death.isOutOfMemory)
      return this.fail(new FluentboxError("MEMORY_LIMIT", "It takes too much memory to be checked."));
    this.fail(
      crashed(death, this.task.kind === "prune" ? "Some of what is old may have been pruned. Prune again." : undefined),
    );
  }

  /** Applying a plan that has been applied changes nothing, and gives the answer that was lost. */
  protected onDoneAfterAll(): void {
    if (this.task.kind !== "apply") return this.end({ value: undefined });
    if (++this.#repeats <= MOST_REPEATS) return this.moveTo({ name: "queued" });
    this.fail(
      crashed({ how: "it died again and again" }, "The plan has been applied. Apply it again to get its changeId."),
    );
  }

  protected failureOf(error: FluentboxError): TaskAnswer {
    return toRunError(error);
  }

  protected override end(answer: TaskAnswer): void {
    this.commitTime.wallMs = performance.now() - (this.#startedAt ?? performance.now());
    super.end(answer);
  }
}

export function valueOf(answer: TaskAnswer): unknown {
  if ("value" in answer) return answer.value;
  throw fromRunError(answer);
}
