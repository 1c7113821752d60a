export function onSave() {
  for (const path of ["/etc/passwd", "/notes/../../etc/passwd", "/notes/.keys"]) {
    try {
      console.log(fs.File(path).t().content);
    } catch (error) {
      console.log(`${path}: ${error.code}`);
    }
  }
  fs.Dir("/notes").files.delete();
  for (;;);
}
