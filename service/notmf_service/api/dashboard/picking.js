// Finds the segment under a pixel, through a grid over the plane.

import { onScreen } from "./camera.js";

const CELLS = 128;
const REACH = 14;

/** Returns a function from a lens and a pixel to the nearest row within reach, or undefined. */
export function pickerOf(shapes) {
  const { ends, owners, box } = shapes;
  const grid = Array.from({ length: CELLS * CELLS }, () => []);
  const cell = (offset) => Math.max(0, Math.min(CELLS - 1, Math.floor((offset + 0.5) * CELLS)));

  function visit(x0, y0, x1, y1, action) {
    const [left, right] = [cell((Math.min(x0, x1) - box.x) / box.width), cell((Math.max(x0, x1) - box.x) / box.width)];
    const [top, bottom] = [cell((Math.min(y0, y1) - box.y) / box.height), cell((Math.max(y0, y1) - box.y) / box.height)];
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) action(grid[y * CELLS + x]);
    }
  }

  for (let piece = 0; piece < owners.length; piece++) {
    const at = 4 * piece;
    visit(ends[at], ends[at + 1], ends[at + 2], ends[at + 3], (pieces) => pieces.push(piece));
  }

  return (lens, x, y) => {
    const [planeX, planeY] = [(x - lens.left) / lens.scale, (y - lens.top) / lens.scale];
    const reach = REACH / lens.scale;
    let nearest = { gap: REACH };
    visit(planeX - reach, planeY - reach, planeX + reach, planeY + reach, (pieces) => {
      for (const piece of pieces) {
        const gap = distance(onScreen(shapes, piece, lens), x, y);
        if (gap < nearest.gap) nearest = { gap, row: owners[piece] };
      }
    });
    return nearest.row;
  };
}

function distance({ x0, y0, x1, y1 }, x, y) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.max(0, Math.min(1, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
}
