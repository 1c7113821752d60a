export function tagsIn(text: string): Set<string> {
  return new Set(text.match(/(?<=(?:^|\s)#)[\p{L}\d-]+/gu));
}
