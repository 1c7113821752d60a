import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse";
import { mounted, scratch, withHost } from "./fixtures.js";
import { compare, comparisons, inTurns, valueOf } from "./measure.js";

const SAMPLE = new URL("../fixtures/contents/photo.jpg", import.meta.url);

/** The sample's tags, each time with another year, and as many bytes as a small photo has. */
function photos() {
  const [root, sample, pixels] = [scratch(), fs.readFileSync(SAMPLE), randomBytes(300_000)];
  const at = sample.indexOf("2021:07:04");
  for (let i = 0; i < 1000; i++) {
    sample.write(String(2000 + (i % 25)), at);
    fs.writeFileSync(join(root, `${1000 + i}.jpg`), Buffer.concat([sample, pixels]));
  }
  return root;
}

function table() {
  const root = scratch();
  const row = (i) =>
    `2024-03-${10 + (i % 19)},${i},"Shop ${i % 97}, High Street",Card payment ref ${i * 7919},${i % 500},EUR\n`;
  const block = Array.from({ length: 10_000 }, (_, i) => row(i)).join("");
  fs.writeFileSync(
    join(root, "t.csv"),
    `date,id,payee,text,amount,currency\n${block.repeat(Math.ceil(1e8 / block.length))}`,
  );
  return root;
}

export default function contents() {
  return withHost({}, async (host) => {
    comparisons("Contents");
    const cwd = photos();
    const exiftool = (...args) => spawnSync("exiftool", args, { cwd, encoding: "utf8" }).stdout;
    const dates = 'fs.Dir(".").files.map((f) => formatDate(f.metadata().takenAt, "YYYY:MM:DD HH:mm:ss")).sort().list()';
    let times = await inTurns({
      ours: () => valueOf(host.run(dates, mounted(cwd))),
      theirs: exiftool("-ver") && (() => exiftool("-fast2", "-T", "-DateTimeOriginal", ".").trim().split("\n").sort()),
    });
    compare("The dates of 1,000 photos", times.ours, "`exiftool -fast2`", times.theirs, 1);

    const root = table();
    const total = 'fs.File("t.csv").t().csv().map((row) => Number(row.amount)).sum()';
    const alone = () =>
      new Promise((resolve) => {
        let sum = 0;
        const rows = fs.createReadStream(join(root, "t.csv")).pipe(parse({ columns: true }));
        rows.on("data", (row) => (sum += Number(row.amount))).on("end", () => resolve(sum));
      });
    times = await inTurns({ ours: () => valueOf(host.run(total, mounted(root))), alone }, { rounds: 5 });
    compare("Total a column of 100 MB of CSV", times.ours, "csv-parse alone, as a stream", times.alone, 1.5);
  });
}
