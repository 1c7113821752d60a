// Packs the logs that nothing has written to for 30 days into one archive for each month, and deletes them.
//   fluentbox run examples/rules/archive-logs.js --write ~/logs --dry-run

const byMonth = fs
  .Dir(".")
  .walk({ hidden: false })
  .filterGlob(["*.log", "*.log.[0-9]"])
  .filterModified({ olderThan: input?.olderThan ?? "30d" })
  .groupBy((log) => formatDate(log.modTime, "YYYY-MM"));

let packed = 0;
for (const [month, logs] of byMonth.items()) {
  fs.FileIterator(logs).zipTo(`archive/${month}.zip`, { onConflict: "rename" });
  packed += fs.FileIterator(logs).delete();
}

`Packed ${packed}.`;
