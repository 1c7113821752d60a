import { dirname, join, relative, sep } from "node:path";
import js from "@eslint/js";
import globals from "globals";
import ts from "typescript-eslint";

const forbid = (...patterns) => ({ "no-restricted-imports": ["error", { patterns }] });

/**
 * The layers of host/, lowest first. A folder may import only from itself and from those before it in one of these lists.
 * So the app's side, the runner's side and the parsers meet only in `common`.
 */
const CHANGES = ["steps", "staging", "diff", "journal", "history", "commit", "plans", "retention"];
const LAYERS = [
  ["common", "meters", "disk", "state", "engine", ...CHANGES.map((name) => `changes/${name}`), "bridge", "runner"],
  ["common", "app", "s3", "postgres", "queue", "mcp", "cli"],
  ["common", "parsers"],
];
/** Within `disk`, only a back end and those who choose one may know of it. */
const BACK_ENDS = ["disk/posix", "disk/windows"];
const CHOOSERS = ["state", "runner"];

const within = (path, folder) => `${path}/`.startsWith(`${folder}/`);
const layerOf = (path) => LAYERS.flat().find((layer) => within(path, layer));

const importsGoDown = {
  create(context) {
    const inHost = (path) => relative(join(import.meta.dirname, "host"), path).replaceAll(sep, "/");
    const file = inHost(context.filename);
    function check({ source }) {
      if (!source?.value?.startsWith(".")) return;
      const target = inHost(join(dirname(context.filename), source.value));
      const [from, to] = [layerOf(file), layerOf(target)];
      const goesDown = LAYERS.some((layers) => layers.includes(to) && layers.indexOf(to) <= layers.indexOf(from));
      if (from && to && !goesDown)
        context.report({ node: source, message: `${from} may not import ${to}: imports go only down.` });
      const backEnd = BACK_ENDS.find((folder) => within(target, folder));
      if (backEnd && ![backEnd, ...CHOOSERS].some((folder) => within(file, folder)))
        context.report({ node: source, message: "Reach storage through disk/volume.ts." });
    }
    return { ImportDeclaration: check, ImportExpression: check, ExportNamedDeclaration: check };
  },
};

const NODE = { regex: "^node:", message: "The guest API runs inside QuickJS." };
const HOST = { regex: "/host/", message: "Imports run one way: host, sandbox, guest-api." };
const SANDBOX = { regex: "/sandbox/(?!common/)", message: "Only host/runner knows of QuickJS." };
const GUEST = { regex: "/guest-api/(?!protocol$)", message: "Only the protocol is shared with the guest." };
const QUICKJS = { regex: "quickjs-", message: "Only sandbox/quickjs.ts loads QuickJS." };
const FILES = {
  regex: "^(node:)?fs(/promises)?$",
  allowTypeImports: true,
  message: "In a runner, only a volume's back end touches a mounted tree, and only host/state the state directory.",
};

/** What else each part of host/ may not import. A later entry replaces an earlier one. */
const BOUNDARIES = [
  ["**", SANDBOX],
  ["{meters,disk,engine,changes,bridge,parsers}/**", SANDBOX, FILES],
  ["{disk/posix/**,parsers/pdf.ts,parsers/deflate64.ts}", SANDBOX],
  ["runner/**", FILES],
  ["runner/{channel.ts,walls/*,check/types.ts}"],
];

const GUEST_GLOBALS =
  `fs input host config storage formatDate fluentlist flist fluenttuple ftuple fluentset fset frozenset
  range deque dict defaultdict OrderedDict ChainMap Counter namedtuple enumerate cycle zip zipLongest`.split(/\s+/);

export default ts.config(
  { ignores: ["dist", "examples/notes-app/host.d.ts"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ["examples/rules-service/public/**"], languageOptions: { globals: globals.browser } },
  {
    files: ["**/*.ts"],
    extends: [ts.configs.recommended],
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      // A statement does one thing.
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-void": ["error", { allowAsStatement: true }],
      "no-nested-ternary": "error",
      "no-return-assign": ["error", "always"],
      "no-multi-assign": "error",
      "no-restricted-syntax": [
        "error",
        {
          selector:
            "VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']:not([init.elements.0.type='SpreadElement'])",
          message: "Declare each by itself.",
        },
        {
          selector: "AssignmentExpression[left.type='ArrayPattern'][right.type='ArrayExpression']",
          message: "Assign each by itself.",
        },
        {
          selector:
            ":matches(CallExpression, NewExpression, ArrayExpression, Property, BinaryExpression) > AssignmentExpression",
          message: "Assign in a statement of its own.",
        },
      ],
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
    },
  },
  // Control characters in text are what several patterns here are about.
  { rules: { "no-control-regex": "off" } },
  { files: ["guest-api/**"], rules: forbid(NODE, HOST, SANDBOX) },
  { files: ["sandbox/**"], rules: forbid(HOST, GUEST) },
  {
    files: ["host/**/*.ts"],
    plugins: { layers: { rules: { down: importsGoDown } } },
    rules: { "layers/down": "error" },
  },
  ...BOUNDARIES.map(([glob, ...patterns]) => ({ files: [`host/${glob}`], rules: forbid(GUEST, QUICKJS, ...patterns) })),
  {
    files: ["examples/*.js", "examples/rules/**", "examples/rules-service/rules/**", "examples/notes-app/plugins/**"],
    languageOptions: {
      globals: Object.fromEntries(GUEST_GLOBALS.map((name) => [name, "readonly"])),
      parserOptions: { ecmaFeatures: { globalReturn: true } },
    },
  },
);
