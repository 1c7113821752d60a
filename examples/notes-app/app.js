// A notes tool with plugins. It saves one note in a scratch copy of its notes, and tells each plugin.
//   node examples/notes-app/app.js

import { cp, mkdtemp, readdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createHost } from "fluentbox";
import { functions } from "./api.js";

const here = fileURLToPath(new URL(".", import.meta.url));
const home = await mkdtemp(join(tmpdir(), "notes-app-"));
const notes = join(home, "notes");
await cp(join(here, "notes"), notes, { recursive: true });
await writeFile(join(notes, ".keys"), "not for plugins");

const host = createHost({ stateDir: join(home, "state") });

// The most that any plugin can have. Each gets only the part that its manifest asks for.
const offer = {
  policy: { mounts: [{ path: "/notes", source: notes, access: "write", deny: [".*"] }], limits: { timeoutMs: 1000 } },
  functions,
  hooks: { onSave: { output: { type: "string", maxLength: 80 } } },
  onLog: ({ text }) => console.log(`  log: ${JSON.stringify(text)}`),
};
const settings = { "word-count": { goal: 5 } };

await writeFile(join(notes, "soup.md"), "# Soup\n\nBeans, leeks and a bay leaf. #garden\n");

for (const name of await readdir(join(here, "plugins"))) {
  console.log(name);
  // Storage is named by the folder that the app installed the plugin in, which its author cannot choose.
  const plugin = await host.loadPlugin(join(here, "plugins", name), {
    ...offer,
    config: settings[name],
    storage: name,
  });
  const result = await plugin.call("onSave", { path: "/notes/soup.md" });
  console.log(
    result.ok ? `  status: ${JSON.stringify(result.value)}` : `  failed with ${result.error.code}, and changed nothing`,
  );
}

console.log(`notes: ${(await readdir(notes)).join(" ")}`);
await host.close();
await rm(home, { recursive: true });
