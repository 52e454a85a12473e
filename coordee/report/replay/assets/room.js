// Finding room on the map, so that nothing covers a label.

const MAP_FONT = 15; // the smallest on the map
const SEARCH_STEP = 5;
const SEARCH_RINGS = 40;

/** Generous enough for the widest common fonts. */
const textWidth = (text, fontSize) => 0.68 * fontSize * text.length;

class Room {
  /** A box is [x, y, width, height], by its middle. */
  constructor(extent, taken = []) {
    this.extent = extent;
    this.taken = [...taken];
  }

  isFree([x, y, width, height]) {
    const isInside = [[x, width], [y, height]].every(([at, size], axis) => size / 2 <= at && at <= this.extent[axis] - size / 2);
    return isInside && this.taken.every(([a, b, w, h]) => 2 * Math.abs(a - x) > w + width || 2 * Math.abs(b - y) > h + height);
  }

  /** The free place nearest to `at` for a box of this size, or `at` itself if there is none. */
  nearest(at, size) {
    for (const ring of range(0, SEARCH_RINGS)) {
      for (const turn of range(0, ring ? 16 : 1)) {
        const place = polar(ring * SEARCH_STEP, (turn * Math.PI) / 8, at);
        if (this.isFree([...place, ...size])) return place;
      }
    }
    return at;
  }

  take(at, size) {
    const place = this.nearest(at, size);
    this.taken.push([...place, ...size]);
    return place;
  }

  /** A text in the free place nearest to `at`. */
  label(at, text, attributes = {}) {
    const place = this.take(at, [textWidth(text, MAP_FONT), MAP_FONT + 5]);
    return label(...place, text, { class: "halo", ...attributes });
  }
}
