import { heap } from "../../meters/heap";
import { meter } from "../../meters/meter";

/** V8 copies the whole text for each segment, so it is shown about this much at a time. */
const STRIDE = 512;

/**
 * Where each segment of `text` ends. The number is negative for one that is like a word. A boundary depends on what follows
 * it, so one is taken only with a stride of text after it.
 */
export function endsOfSegments(segmenter: Intl.Segmenter, text: string): number[] {
  const ends: number[] = [];
  for (let start = 0, width = 2 * STRIDE; start < text.length;) {
    const isLast = start + width >= text.length;
    let taken = 0;
    for (const { segment, isWordLike } of segmenter.segment(text.slice(start, start + width))) {
      meter.tick();
      if (!isLast && taken + segment.length > width - STRIDE) break;
      heap.reserve(16);
      taken += segment.length;
      ends.push(isWordLike ? -(start + taken) : start + taken);
      if (taken > 2 * STRIDE) break;
    }
    start += taken;
    width = taken === 0 ? 2 * width : 2 * STRIDE;
  }
  return ends;
}
