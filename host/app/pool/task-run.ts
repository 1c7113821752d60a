/** A task on its way through a runner: work on the state directory, such as an undo. It has no limits, and is never cancelled. */
import { FluentboxError } from "../../common/errors";
import type { Answer, FromRunner, Task } from "../../common/messages";
import type { Death, RunnerProcess } from "./process";
import { Run, type RunServices } from "./run";

export class TaskRun extends Run<Answer> {
  readonly isTask = true;
  /** The time that it has had a runner for. */
  workMs = 0;
  #startedAt: number | undefined;

  constructor(
    services: RunServices,
    private readonly task: Task,
    tenant: string,
    isNested: boolean,
  ) {
    super(services, tenant, isNested);
  }

  protected findRunner(): RunnerProcess | Promise<RunnerProcess> {
    this.#startedAt ??= performance.now();
    return this.services.pool.borrow();
  }

  protected send(): void {
    this.runner!.send({ type: "task", task: this.task });
  }

  protected onMessage(message: FromRunner): void {
    if (message.type === "started") this.clearTimer();
    if (message.type !== "task-done") return;
    this.leaveRunner("lost");
    this.end(message.answer);
  }

  protected onDeath({ how }: Death): void {
    this.fail(
      new FluentboxError(
        "RUNNER_CRASHED",
        `The runner process ended unexpectedly: ${how}. The next run finishes what it had begun.`,
      ),
    );
  }

  protected failureOf({ code, message }: FluentboxError): Answer {
    return { code, message };
  }

  protected override end(answer: Answer): void {
    this.workMs = performance.now() - (this.#startedAt ?? performance.now());
    super.end(answer);
  }
}

export function valueOf(answer: Answer): unknown {
  if ("value" in answer) return answer.value;
  throw new FluentboxError(answer.code, answer.message);
}
