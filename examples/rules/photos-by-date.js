// Files the photos and videos that are lying in a folder under the month in which they were taken: 2021/07/.
// One that does not say when stays where it is, since a file's own time is often that of a copy.
//   fluentbox run examples/rules/photos-by-date.js --write ~/Pictures --dry-run

let [filed, undated] = [0, 0];
fs.Dir(".")
  .walk({ maxDepth: 1, hidden: false, onError: "skip" })
  .filterMime(["image/*", "video/*"])
  .forEach((file) => {
    const { takenAt } = file.metadata();
    if (!takenAt) return undated++;
    file.moveTo(formatDate(takenAt, "YYYY/MM/"), { onConflict: "deduplicate" });
    filed++;
  });

`Filed ${filed}. ${undated} had no date.`;
