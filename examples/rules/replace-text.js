// Replaces text across a project. Each file keeps its encoding, byte-order mark, line ends and mode.
//   fluentbox run examples/rules/replace-text.js --write . --input '{"from": "colour", "to": "color"}' --dry-run

if (!input?.from || typeof input.to !== "string") {
  throw new Error(`Say what to replace: --input '{"from": "old", "to": "new"}'`);
}

// A function, so that a $ in the new text is only a $.
const replaceIn = (file) => file.replace(input.from, () => input.to);

// ASCII is the same in every code page, so it can be replaced without knowing which one a file is in.
const isAscii = /^\p{ASCII}*$/u.test(input.from + input.to);
const codePage = input.encoding ?? (isAscii ? "latin1" : undefined);

let replacements = 0;
const files = fs.Dir(".").walk({ gitignore: true }).excludeGlob([".hg", ".svn", ".jj"]);
for (const file of files.filterText()) {
  try {
    replacements += replaceIn(file.t("auto"));
  } catch (error) {
    if (error.code !== "DECODE_ERROR") throw error;
    if (codePage) replacements += replaceIn(file.t(codePage));
    else console.warn(`${file.relativePath} was left as it is. Add its "encoding" to the input.`);
  }
}

`Replaced it ${replacements} times.`;
