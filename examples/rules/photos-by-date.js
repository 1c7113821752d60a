// Files the photos and videos that are lying in a folder under the month in which they were taken: 2021/07/.
// One that does not say when stays where it is, since a file's own time is often that of a copy.
//   fluentbox run examples/rules/photos-by-date.js --write ~/Pictures --dry-run

let [filed, undated] = [0, 0];
fs.Dir(".")
  .walk({ maxDepth: 1, hidden: false, onError: "skip" })
  .filterMime(["image/*", "video/*"])
  .forEach((file) => {
    const { takenAt, utcOffsetMinutes } = file.metadata();
    if (!takenAt) return undated++;
    // By the clock of the place where it was taken, if the file says what that was.
    const month =
      utcOffsetMinutes === undefined
        ? formatDate(takenAt, "YYYY/MM/")
        : formatDate(+takenAt + utcOffsetMinutes * 60_000, "YYYY/MM/", "UTC");
    file.moveTo(month, { onConflict: "deduplicate" });
    filed++;
  });

`Filed ${filed}. ${undated} had no date.`;
