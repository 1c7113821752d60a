import js from "@eslint/js";
import globals from "globals";
import ts from "typescript-eslint";

const forbid = (...patterns) => ({ "no-restricted-imports": ["error", { patterns }] });

const NODE = { regex: "^node:", message: "The guest API runs inside QuickJS." };
const HOST = { regex: "/host/", message: "Imports run one way: host, sandbox, guest-api." };
const SANDBOX = { regex: "/sandbox/", message: "Only host/runner knows of QuickJS." };
const GUEST = { regex: "/guest-api/(?!protocol$)", message: "Only the protocol is shared with the guest." };
const QUICKJS = { regex: "quickjs-", message: "Only sandbox/quickjs.ts loads QuickJS." };
const FILES = {
  regex: "^(node:)?fs(/promises)?$",
  allowTypeImports: true,
  message: "In a runner, only host/disk and host/changes touch a mounted tree, and host/state the state directory.",
};
const folders = (names, message) => ({ regex: `^(\\.\\./)+(${names.join("|")})(/|$)`, message });

const FRONT_ENDS = ["cli", "mcp", "queue"];
const RUNNER_SIDE = ["runner", "bridge", "engine", "changes", "state", "disk"];
const MEET = "The app's side and the runner's side meet only in host/common.";
const APP = folders(["app", ...FRONT_ENDS], MEET);
const RUNNER = folders(RUNNER_SIDE, MEET);
const ABOVE_APP = folders(FRONT_ENDS, "A front end uses host/app, and not the other way round.");
const ABOVE_DISK = folders(
  ["runner", "bridge", "changes", "state", "engine/(?!meter$|heap$).*"],
  "host/disk can be read alone: it needs only host/common and the meters.",
);

/** What each part of host/ may not import. A later entry replaces an earlier one. */
const BOUNDARIES = [
  [`{${FRONT_ENDS}}/**`, RUNNER, SANDBOX],
  ["app/**", RUNNER, SANDBOX, ABOVE_APP],
  ["common/**", APP, RUNNER, SANDBOX],
  ["{bridge,engine}/**", APP, SANDBOX, FILES],
  ["{changes,state}/**", APP, SANDBOX],
  ["disk/**", APP, SANDBOX, ABOVE_DISK],
  ["parsers/**", APP, RUNNER, SANDBOX, FILES],
  ["parsers/pdf.ts", APP, RUNNER, SANDBOX],
  ["runner/**", APP, FILES],
  ["runner/{channel.ts,walls/*}", APP],
];

const GUEST_GLOBALS =
  `fs input host config storage formatDate fluentlist flist fluenttuple ftuple fluentset fset frozenset
  range deque dict defaultdict OrderedDict ChainMap Counter namedtuple enumerate cycle zip zipLongest`.split(/\s+/);

export default ts.config(
  { ignores: ["dist"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["**/*.ts"],
    extends: [ts.configs.recommended],
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
    },
  },
  // Control characters in text are what several patterns here are about.
  { rules: { "no-control-regex": "off" } },
  { files: ["guest-api/**"], rules: forbid(NODE, HOST, SANDBOX) },
  { files: ["sandbox/**"], rules: forbid(HOST, GUEST) },
  ...BOUNDARIES.map(([glob, ...patterns]) => ({ files: [`host/${glob}`], rules: forbid(GUEST, QUICKJS, ...patterns) })),
  {
    files: ["examples/*.js", "examples/rules/**", "examples/notes-app/plugins/**"],
    languageOptions: {
      globals: Object.fromEntries(GUEST_GLOBALS.map((name) => [name, "readonly"])),
      parserOptions: { ecmaFeatures: { globalReturn: true } },
    },
  },
);
