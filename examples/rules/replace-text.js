// Replaces text across a project. Each file keeps its encoding, byte-order mark, line ends and mode.
//   fluentbox run examples/rules/replace-text.js --write . --input '{"from": "colour", "to": "color"}' --dry-run

if (!input?.from || typeof input.to !== "string") {
  throw new Error(`Say what to replace: --input '{"from": "old", "to": "new"}'`);
}

let replacements = 0;

for (const file of fs.Dir(".").walk({ gitignore: true }).filterText().t("auto")) {
  // A function, so that a $ in the new text is only a $.
  replacements += file.replace(input.from, () => input.to);
}

`Replaced it ${replacements} times.`;
