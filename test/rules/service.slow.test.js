/** The example service, in Debian's Chromium. With SCREENSHOT set to a path, it also takes the README's picture. */
import { request } from "node:http";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { pool } from "../support/host.js";
import { deferred } from "../support/live.js";
import { startNode } from "../support/processes.js";
import { PROJECT, until } from "../support/scratch.js";

async function startService() {
  const env = { DATABASE_URL: (await ownDatabase) ?? "" };
  const started = startNode([join(PROJECT, "examples/rules-service/server.js"), "0"], { env });
  await until(() => started.stdout.includes("Open"));
  return [started, /http:[\d/.:]+\d/.exec(started.stdout)[0]];
}

const ownDatabase = pool
  ?.query("CREATE DATABASE rules")
  .then(() => new URL("rules", process.env.FLUENTBOX_TEST_POSTGRES).href);
const [server, origin] = await startService();
// The browser can resolve no name, so it reaches nothing but the service.
const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
const browser = await chromium.launch({ executablePath: "/usr/bin/chromium", args });
const page = await browser.newPage({ viewport: { width: 1200, height: 720 } });
await page.goto(origin);

afterAll(async () => {
  await browser.close();
  server.child.kill("SIGTERM");
  expect(await server.ended).toMatchObject({ status: 0, stderr: "" });
});

const shows = (selector, texts) =>
  expect.poll(() => page.locator(selector).allTextContents(), { timeout: 30_000 }).toEqual(texts);
const upload = (name, text) =>
  page.setInputFiles("#upload", { name, mimeType: "text/plain", buffer: Buffer.from(text) });
const press = (name) => page.getByRole("button", { name }).first().click();

test("a rule that deletes nothing applies by itself, and one that deletes waits, and can be undone", async () => {
  await shows("header p", [expect.stringContaining("no login")]);
  await upload("march.csv", "tea,3.50\n");
  await shows("#files li", ["csv/march.csv"]);
  await upload("draft-invoice.txt", "Invoice 41\nTotal: to be agreed\n");
  await shows("#plans div.removed", ["-Invoice 41", "-Total: to be agreed"]);
  await shows("#messages li", ["Filed march.csv in csv/"]);
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  await press("Approve");
  await shows("#messages li", ["Dropped draft-invoice.txt", "Filed march.csv in csv/"]);
  await press("Undo");
  await shows("#files li", ["csv/march.csv", "inbox/draft-invoice.txt"]);
  await upload("draft-2.txt", "x");
  await press("Discard");
  await shows("#plans section", []);
  await shows("#files li", ["csv/march.csv", "inbox/draft-2.txt", "inbox/draft-invoice.txt"]);
});

test("another tenant has its own rule and files, and names, logs and diffs stay text", async () => {
  const name = "<img src=x onerror=alert(1)>.txt";
  await page.selectOption("#tenant", "newsroom");
  await shows("#files li", []);
  await upload(name, "<b>color</b>\n");
  await shows("#files li", [`ready/${name}`]);
  await shows("#history div.added", ["+<b>colour</b>"]);
  await shows("#log li", [`${name} 1 words`]);
  await shows("main img, main b", []);
});

test("a rule's mistakes are shown, and it is not saved", async () => {
  await page.fill("#rule", "\nhost.notify(5)");
  await press("Check and save");
  await shows("#problems li", [expect.stringMatching(/^Line 2, column 13: /)]);
  await upload("b.txt", "");
  await shows("#log li", ["b.txt 0 words"]);
});

test.each([[{ origin: "http://other.example" }], [{}], [{ origin: "http://other.example", host: "other.example" }]])(
  "a post with %j is refused",
  async (headers) => {
    const response = await new Promise((resolve) =>
      request(`${origin}/accounts/view`, { method: "POST", headers }, resolve).end(),
    );
    expect(response.resume().statusCode).toBe(403);
  },
);

describe("in a service of its own", () => {
  const file = (name, text = name) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) });

  async function visit(viewport = { width: 1200, height: 720 }) {
    const own = startNode([join(PROJECT, "examples/rules-service/server.js"), "0"]);
    await until(() => own.stdout.includes("Open"));
    const tab = await browser.newPage({ viewport });
    onTestFinished(() => tab.close().then(() => own.child.kill("SIGTERM") && own.ended));
    await tab.goto(/http:[\d/.:]+\d/.exec(own.stdout)[0]);
    const poll = (look) => expect.poll(look, { timeout: 30_000 });
    const texts = (selector) => poll(() => tab.locator(selector).allTextContents());
    const button = (name) => tab.getByRole("button", { name }).first();
    const rested = () => texts("#progress").toEqual([""]);
    const send = (...files) => tab.setInputFiles("#upload", files).then(rested);
    async function save(rule) {
      await tab.fill("#rule", rule);
      await button("Check and save").click();
      await texts("#problems li").toEqual(["Saved."]);
      await rested();
    }
    /** The name, the URL and the first word of the rule's comment. */
    const standing = () =>
      poll(async () => [
        await tab.inputValue("#tenant"),
        new URL(tab.url()).search,
        (await tab.inputValue("#rule")).split(" ")[1],
      ]);
    await standing().toEqual(ACCOUNTS);
    return { own, tab, poll, texts, button, rested, send, save, standing };
  }

  const ACCOUNTS = ["accounts", "?tenant=accounts", "Files"];
  const NEWSROOM = ["newsroom", "?tenant=newsroom", "Puts"];

  test("files stay with the tenant that they were chosen for", async () => {
    const { tab, texts, rested, standing } = await visit();
    const switched = deferred();
    await tab.route("**/upload/a.csv", (route) => switched.promise.then(() => route.continue()));
    await tab.setInputFiles("#upload", [file("a.csv"), file("b.csv"), file("c.csv")]);
    await tab.selectOption("#tenant", "newsroom");
    await standing().toEqual(NEWSROOM);
    switched.resolve();
    await rested();
    await texts("#files li").toEqual([]);
    await tab.goBack();
    await texts("#files li").toEqual(["csv/a.csv", "csv/b.csv", "csv/c.csv"]);
  });

  test("a file that is chosen before the page has its data goes to the tenant in the URL", async () => {
    const { tab, texts } = await visit();
    await tab.route("**/view/", () => {}, { times: 1 });
    await Promise.all([tab.waitForRequest("**/view/"), tab.reload({ waitUntil: "commit" })]);
    await tab.setInputFiles("#upload", file("a.csv"));
    await texts("#files li").toEqual(["csv/a.csv"]);
  });

  test("the name, the data and the URL agree after Back, a reload, and a switch while the service is down", async () => {
    const { own, tab, texts, standing } = await visit();
    await tab.selectOption("#tenant", "newsroom");
    await standing().toEqual(NEWSROOM);
    await tab.reload();
    await standing().toEqual(NEWSROOM);
    await tab.goBack();
    await standing().toEqual(ACCOUNTS);
    own.child.kill("SIGTERM");
    await own.ended;
    await tab.selectOption("#tenant", "newsroom");
    await texts("#errors li").toEqual(["newsroom cannot be shown: The service cannot be reached."]);
    await standing().toEqual(ACCOUNTS);
  });

  test("a double click undoes one change, and the first can be undone though its folder has gained files", async () => {
    const { tab, texts, button, rested, send } = await visit();
    await send(file("a.csv"), file("b.csv"), file("c.csv"));
    await button("Undo").click();
    await texts("#history section").toHaveLength(2);
    await rested();
    await button("Undo").dispatchEvent("click", { detail: 2 });
    await tab.getByRole("button", { name: "Undo" }).last().click();
    await texts("#files li").toEqual(["csv/b.csv", "inbox/a.csv", "inbox/c.csv"]);
  });

  test.each([[["Discard"]], [["Approve", "Undo"]]])(
    "after %j, a deletion stays declined, and holds up no new file",
    async (presses) => {
      const { texts, button, rested, send } = await visit();
      await send(file("draft.txt"));
      for (const name of presses) await button(name).click().then(rested);
      await send(file("a.csv"));
      await texts("#files li").toEqual(["csv/a.csv", "inbox/draft.txt"]);
      await texts("#plans section").toEqual([]);
    },
  );

  test("files that are uploaded at once are all handled", async () => {
    const { tab, texts } = await visit();
    const post = (name) =>
      fetch(`/accounts/upload/${name}`, { method: "POST", body: name }).then(({ status }) => status);
    expect(await Promise.all(["a.csv", "b.csv", "c.csv"].map((name) => tab.evaluate(post, name)))).toEqual([
      200, 200, 200,
    ]);
    await tab.reload();
    await texts("#files li").toEqual(["csv/a.csv", "csv/b.csv", "csv/c.csv"]);
  });

  test("a rule that runs long shows progress, and one that fails shows its line, in sight", async () => {
    const { tab, texts, save } = await visit({ width: 400, height: 400 });
    await save(`for (const end = Date.now() + 2500; Date.now() < end; );\nthrow new Error("no")`);
    await tab.setInputFiles("#upload", file("a.csv"));
    await texts("#progress").toEqual(["Running the rule on a.csv (accounts)…"]);
    await texts("#errors li").toEqual(["The rule failed at line 2, and changed nothing: no"]);
    await tab.mouse.wheel(0, 5000);
    expect((await tab.locator("#errors").boundingBox()).y).toBeGreaterThanOrEqual(0);
  });

  test("each file that is refused is named, and the rest arrive", async () => {
    const { texts, send } = await visit();
    await send(file("draft.txt"), file("draft.txt"), file("large.csv", "x".repeat(6e6)), file("a.csv"));
    await texts("#errors li").toEqual([
      expect.stringMatching(/draft.txt.*taken/),
      expect.stringMatching(/large.csv.*5 MB/),
    ]);
    await texts("#files li").toEqual(["inbox/a.csv", "inbox/draft.txt"]);
  });

  test("a long diff is cut and says so, and a removed line that starts with -- is shown as removed", async () => {
    const { texts, send, save } = await visit();
    await save(`for (const file of fs.Dir("inbox").files.unseen().t()) file.write(file.content.toUpperCase())`);
    await send(file("a.sql", "-- note\n"));
    await texts("#history div.removed").toEqual(["--- note"]);
    await send(file("long.txt", Array.from({ length: 150_000 }, (_, i) => `line ${i}\n`).join("")));
    await texts("#history .cut").toEqual([expect.stringMatching(/cut here.* \d+ more lines/)]);
  });

  test("an edit of a rule is kept through a switch of tenant, and its lines are numbered", async () => {
    const { tab, texts, standing } = await visit();
    await tab.fill("#rule", "// Edited by hand\n\n1");
    await texts("#numbers").toEqual(["1\n2\n3"]);
    await tab.selectOption("#tenant", "newsroom");
    await standing().toEqual(NEWSROOM);
    await tab.selectOption("#tenant", "accounts");
    await standing().toEqual(["accounts", "?tenant=accounts", "Edited"]);
  });

  test("a first visit says what to do, has a sample file, and fits in 320 pixels", async () => {
    const { tab, poll, texts, button } = await visit({ width: 320, height: 640 });
    await texts("main p").toEqual([expect.stringContaining("Upload a file")]);
    await button("Try a sample file").click();
    await texts("#files li").toEqual([expect.stringMatching(/^txt\/sample-/)]);
    await poll(() => tab.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(320);
  });
});

test.runIf(pool)("a second instance shows the same, and uploads to both at once are each handled", async () => {
  const [second, other] = await startService();
  const post = async (to, path, body = "") => {
    const response = await fetch(`${to}/newsroom/${path}`, { method: "POST", body, headers: { origin: to } });
    expect(response.status).toBe(200);
    return response.json();
  };
  await post(
    origin,
    "save",
    `for (const file of fs.Dir("inbox").files.filter((file) => file.name.startsWith("both")).unseen()) host.notify(file.moveTo("both/").name);`,
  );
  const names = [1, 2, 3, 4, 5, 6].map((number) => `both${number}.txt`);
  await Promise.all(names.map((name, index) => post(index % 2 ? origin : other, `upload/${name}`, "x")));
  const view = await post(other, "view");
  expect(view).toEqual(await post(origin, "view"));
  expect([view.files.filter((path) => path.includes("both")), view.messages.slice(0, 6).sort()]).toEqual([
    names.map((name) => `both/${name}`),
    names,
  ]);
  second.child.kill("SIGTERM");
  expect(await second.ended).toMatchObject({ status: 0, stderr: "" });
});
