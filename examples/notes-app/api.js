// What the app lets its plugins call. Their authors get host.d.ts, which is made of this:
//   node examples/notes-app/api.js > examples/notes-app/host.d.ts

import { typesOf } from "fluentbox";

export const functions = {
  notify: {
    description: "Shows the user a short notice, and tells whether they could see it.",
    input: { type: "string", maxLength: 200 },
    output: { type: "boolean" },
    handler(text) {
      console.log(`  notice: ${JSON.stringify(text)}`);
      return true;
    },
  },
};

if (process.argv[1] === import.meta.filename) process.stdout.write(typesOf(functions));
