// All that a tenant or a rule has written goes into the page as text, never as markup.
const $ = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const fillList = (id, texts, className = "") =>
  $(id).replaceChildren(...texts.map((text) => element("li", className, text)));

async function ask(action, name = "", body = "") {
  const response = await fetch(`/${$("tenant").value}/${action}/${encodeURIComponent(name)}`, { method: "POST", body });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** A listener that does `work`, says what went wrong, and shows how things then stand. */
const acting = (work) => async () => {
  $("error").textContent = "";
  await work().catch((error) => ($("error").textContent = error.message));
  await show();
};

function card(title, { summary, diff, calls = [] }, id, actions) {
  const counts = ["created", "appended", "replaced", "moved", "deleted"].filter((kind) => summary[kind] > 0);
  const kindOf = (line) => (/^(diff|---|\+\+\+|@@|\w)/.test(line) ? "meta" : { "+": "added", "-": "removed" }[line[0]]);
  const buttons = actions.map((action) => element("button", action === "Approve" ? "main" : "", action));
  for (const button of buttons) button.onclick = acting(() => ask(button.textContent.toLowerCase(), id));
  return element(
    "section",
    "",
    element("h2", "", title, ...counts.map((kind) => element("span", `count ${kind}`, `${summary[kind]} ${kind}`))),
    element(
      "pre",
      "",
      ...diff
        .trimEnd()
        .split("\n")
        .map((line) => element("div", kindOf(line) ?? "", line)),
    ),
    ...calls.map(({ argument }) => element("p", "", `It will then notify: ${argument}`)),
    ...buttons,
  );
}

async function show() {
  const view = await ask("view");
  for (const id of ["files", "messages", "log"]) fillList(id, view[id]);
  $("plans").replaceChildren(
    ...view.plans.map((plan) => card("Waiting for you", plan, plan.planId, ["Approve", "Discard"])),
  );
  $("history").replaceChildren(...view.history.map((change) => card("Done", change, change.changeId, ["Undo"])));
  return view;
}

$("tenant").onchange = async () => {
  fillList("problems", []);
  $("rule").value = (await show()).rule;
};

$("save").onclick = acting(async () => {
  const { ok, problems } = await ask("save", "", $("rule").value);
  const lines = problems.map(({ line, column, message }) => `Line ${line}, column ${column}: ${message}`);
  fillList("problems", ok ? ["Saved."] : lines, ok ? "added" : "removed");
});

$("upload").onchange = acting(async () => {
  const files = [...$("upload").files];
  $("upload").value = "";
  for (const file of files) await ask("upload", file.name, file);
});

await $("tenant").onchange();
