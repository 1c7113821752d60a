import js from "@eslint/js";
import globals from "globals";
import ts from "typescript-eslint";

const forbid = (...patterns) => ({ "no-restricted-imports": ["error", { patterns }] });

const NODE = { regex: "^node:", message: "The guest API runs inside QuickJS." };
const HOST = { regex: "/host/", message: "Imports run one way: host, sandbox, guest-api." };
const SANDBOX = { regex: "/sandbox/", message: "Only the runner knows of QuickJS." };
const GUEST = { regex: "/guest-api/(?!protocol$)", message: "Only the protocol is shared with the guest." };
const QUICKJS = { regex: "quickjs-", message: "Only sandbox/quickjs.ts loads QuickJS." };
const DISK = {
  regex: "^(node:)?fs(/promises)?$",
  allowTypeImports: true,
  message: "Only host/engine/fs and host/changes touch a mounted tree.",
};

/** They use the disk for what is the app's own: the state directory, manifests, a mount's root, the runner's pipe. */
const OWN_FILES = [
  "host/{cli,state}/**",
  "host/common/state-location.ts",
  "host/app/plugins/{loader,manifest}.ts",
  "host/app/policy/policy.ts",
  "host/app/pool/locate-runner.ts",
];

const GUEST_GLOBALS =
  `fs input host config storage formatDate fluentlist flist fluenttuple ftuple fluentset fset frozenset
  range deque dict defaultdict OrderedDict ChainMap Counter namedtuple enumerate zip zipLongest`.split(/\s+/);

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
  { files: ["host/**"], rules: forbid(GUEST, QUICKJS, SANDBOX, DISK) },
  { files: ["host/disk/**", "host/changes/**", ...OWN_FILES], rules: forbid(GUEST, QUICKJS, SANDBOX) },
  { files: ["host/runner/**"], rules: forbid(GUEST, QUICKJS, DISK) },
  { files: ["host/runner/{channel,tasks,main}.ts"], rules: forbid(GUEST, QUICKJS) },
  {
    files: ["examples/*.js", "examples/rules/**", "examples/notes-app/plugins/**"],
    languageOptions: {
      globals: Object.fromEntries(GUEST_GLOBALS.map((name) => [name, "readonly"])),
      parserOptions: { ecmaFeatures: { globalReturn: true } },
    },
  },
);
