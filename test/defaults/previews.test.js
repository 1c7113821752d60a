/** A dry or a held run calls only the functions that are safe in a preview. */
import { describe, expect, test } from "vitest";
import { failed, host, succeeded, writable } from "../support/host.js";
import { scratch } from "../support/scratch.js";

function mailer() {
  const sent = [];
  const functions = {
    sendMail: (text) => void sent.push(text),
    later: { afterCommit: true, handler: (text) => void sent.push(text) },
    price: { readOnly: true, handler: (_item, { mode }) => mode },
  };
  return { sent, functions };
}

describe.each(["dryRun", "hold"])("with %s", (mode) => {
  test("a function with effects ends the run, even if the script catches that", async () => {
    const { sent, functions } = mailer();
    const audit = [];
    const source = `fs.Dir(".").writeFile("a", "");\ntry { await host.sendMail("hi") } catch {}`;
    const options = { ...writable(scratch()), functions, [mode]: true, onAudit: (event) => audit.push(event) };
    expect(failed(await host.run(source, options))).toMatchObject({
      code: "PERMISSION_DENIED",
      message: expect.stringMatching(/host\.sendMail.*readOnly.*afterCommit/),
    });
    expect(sent).toEqual([]);
    expect(audit.at(-1)).toEqual({ action: "call", name: "sendMail", allowed: false });
    expect(await host.plans()).toEqual([]);
  });

  test("a read-only function is called, and an afterCommit one is recorded", async () => {
    const { sent, functions } = mailer();
    const result = await host.run(`host.later("hi"); await host.price()`, { functions, tenant: "t", [mode]: true });
    expect(succeeded(result)).toMatchObject({ value: mode, calls: [{ name: "later" }] });
    expect(sent).toEqual([]);
  });

  test("a context refuses it in that run only", async () => {
    const { sent, functions } = mailer();
    const context = await host.openContext({ functions });
    expect(failed(await context.run(`await host.sendMail(1)`, { [mode]: true })).code).toBe("PERMISSION_DENIED");
    succeeded(await context.run(`await host.sendMail(2)`));
    expect(sent).toEqual([2]);
    await context.close();
  });

  test.each([false, true])(
    "a plugin may call it as it loads, but not in a preview (stateful: %s)",
    async (stateful) => {
      const { sent, functions } = mailer();
      const manifest = { name: "p", version: "1.0.0", main: "i.js", permissions: { functions: ["sendMail"] } };
      const modules = { "i.js": `await host.sendMail("loaded"); export const go = () => host.sendMail("go")` };
      const plugin = await host.loadPlugin({ manifest, modules }, { functions, stateful });
      expect(failed(await plugin.call("go", undefined, { [mode]: true })).code).toBe("PERMISSION_DENIED");
      expect(sent).toEqual(["loaded"]);
      await plugin.close();
    },
  );
});
