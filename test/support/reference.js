// Makes docs/reference.md from the guest's declarations: npm run reference
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import ts from "typescript";

export const PAGE = fileURLToPath(new URL("../../docs/reference.md", import.meta.url));
const FILES = [
  "files",
  "contents",
  "iterators",
  "values",
  "index",
  "web",
  "network",
  "sequences",
  "sets",
  "mappings",
].map((name) => fileURLToPath(new URL(`../../guest-api/types/${name}.ts`, import.meta.url)));

const oneLine = (text) =>
  text
    .replace(/\/\*\*[^]*?\*\//g, "")
    .replace(/\s+/g, " ")
    .replace(/([(<[]) | ,?(?=[)\]])|,? (?=[)\]])/g, "$1")
    .trim();
const code = (text) => (text.includes("`") ? `\`\` ${text} \`\`` : `\`${text}\``);
const prose = (comment) =>
  (ts.getTextOfJSDocComment(comment) ?? "").replace(/\{@link (.*?) ?\}/g, "`$1`").replace(/\s*\n\s*/g, " ");
const link = (name) => `[${name}](#${name.toLowerCase()})`;
const isWeb = (node) => /(web|network)\.ts$/.test(node.getSourceFile().fileName);
const docsOf = (node) => node.jsDoc?.at(-1);

/** Without the conditions by which a global gives way to the app's types or the DOM's. */
const signature = (node) =>
  oneLine(node.getText())
    .replace(/^(export |readonly |function |var )+|;$/g, "")
    .replace(/: FluentboxApp extends .*? \? Own : /, ": ")
    .replace(/: typeof globalThis extends .*/, "");

/** One member, with each of its overloads. */
function entry(title, nodes) {
  const tags = nodes.flatMap((node) => docsOf(node)?.tags ?? []);
  const lines = [
    ...nodes.map((node) => `${code(signature(node))} ${prose(docsOf(node)?.comment)}`.trim()),
    ...tags.filter(ts.isJSDocParameterTag).map((tag) => `${code(tag.name.getText())}: ${prose(tag.comment)}`),
    ...tags.filter((tag) => tag.tagName.text === "example").map((tag) => `Example: ${code(tag.comment)}`),
  ];
  return [`### ${title}`, ...lines];
}

function entries(nodes, nameOf) {
  const byName = new Map();
  for (const node of nodes) byName.set(nameOf(node), [...(byName.get(nameOf(node)) ?? []), node]);
  return [...byName].flatMap(([name, overloads]) => entry(name, overloads));
}

/** The other spellings of the filters, which are declared by a rule. */
function filterForms(checker, source) {
  const forms = source.statements.find((node) => node.name?.text === "FilterForms");
  return checker
    .getTypeAtLocation(forms.name)
    .getProperties()
    .flatMap(({ name }) => {
      const [, verb, what] = /^(filterNot|filter|include|exclude)(.*)/.exec(name);
      const full = `filter${{ Ext: "Extension", Base: "BasePath" }[what] ?? what}`;
      const meaning = /Not|exclude/.test(verb) ? "The opposite of" : "The same as";
      return [`### FileIterator.${name}`, `${meaning} [\`${full}\`](#fileiterator${full.toLowerCase()}).`];
    });
}

export function reference() {
  const program = ts.createProgram(FILES, { lib: ["lib.es2023.d.ts"], types: [] });
  const checker = program.getTypeChecker();
  const sources = FILES.map((path) => program.getSourceFile(path));
  const statements = sources.flatMap(({ statements }) => statements);
  const globals = statements.filter(ts.isModuleDeclaration).flatMap(({ body }) => body.statements);
  // The members of the web's classes are Node's, and are documented there.
  const ours = statements.filter((node) => !isWeb(node));
  const interfaces = [...ours, ...globals].filter(
    (node) => ts.isInterfaceDeclaration(node) && node.members.length > 0 && !/^(Filters|Class)$/.test(node.name.text),
  );
  const names = interfaces.map(({ name }) => name.text);

  function section(node) {
    const { text } = node.name;
    const bases = (node.heritageClauses?.[0].getText().match(/\w+/g) ?? []).filter((name) => names.includes(name));
    const owner = { Fs: "fs", Console: "console", PluginStorage: "storage" }[text] ?? text;
    const nameOf = (member) =>
      member.name && ts.isIdentifier(member.name)
        ? `${owner}.${member.name.text}`
        : ts.isIndexSignatureDeclaration(member)
          ? `${owner}[index]`
          : member.name
            ? `${owner}${member.name.getText()}`
            : `${owner}, called`;
    return [
      `## ${text}`,
      `${prose(docsOf(node)?.comment)} ${bases.length > 0 ? `It has the members of ${bases.map(link).join(" and ")}.` : ""}`.trim(),
      ...entries(
        node.members.filter(
          (member) => !ts.isConstructSignatureDeclaration(member) || !node.members.some(ts.isCallSignatureDeclaration),
        ),
        nameOf,
      ),
      ...(text === "FileIterator" ? filterForms(checker, node.getSourceFile()) : []),
    ];
  }

  const aliases = ours.filter((node) => ts.isTypeAliasDeclaration(node) && !/^FilterForms$/.test(node.name.text));
  return `${[
    "# Guest API reference",
    "Every member, from the declarations in `fluentbox/guest`. `npm run reference` makes this page. [The guide](guest-api.md) says how they work together.",
    ["Globals", ...names, "Types"].map(link).join(" · "),
    "## Globals",
    ...entries(
      globals.filter((node) => !ts.isInterfaceDeclaration(node)),
      (node) => `globalThis.${(node.name ?? node.declarationList.declarations[0].name).text}`,
    ),
    ...interfaces.flatMap(section),
    "## Types",
    ...entries(aliases, (node) => `type ${node.name.text}`),
  ]
    .filter(Boolean)
    .join("\n\n")}\n`;
}

if (process.argv[1] === import.meta.filename) fs.writeFileSync(PAGE, reference());
