// Paints pieces of road on a canvas, a colour at a time.

import { inSight, onScreen } from "./camera.js";
import { BANDS, UNKNOWN, bandOf } from "./scale.js";

// Stroking one huge path costs far more than stroking it in parts.
const PIECES_PER_PATH = 256;
const LEAST_DOT = 1.2;

/** Pieces grouped by colour, the slowest last so that they lie on top. */
export function layersOf({ owners }, speeds, freeFlow) {
  const layers = [{ colour: UNKNOWN }, ...BANDS].map(({ colour }) => ({ colour, pieces: [] }));
  owners.forEach((row, piece) => layers[1 + bandOf(speeds[row] / freeFlow[row])].pieces.push(piece));
  return layers;
}

/** Returns how many of the pieces were in sight. */
export function paint(context, shapes, lens, { colour, pieces, width = lens.stroke }) {
  const dots = [];
  let painted = 0;
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
  context.lineCap = width > 1.5 ? "round" : "butt";
  context.beginPath();
  for (const piece of pieces) {
    const line = onScreen(shapes, piece, lens);
    if (!inSight(line, lens)) continue;
    if (line.x0 === line.x1 && line.y0 === line.y1) {
      dots.push(line);
    } else {
      context.moveTo(line.x0, line.y0);
      context.lineTo(line.x1, line.y1);
    }
    if (++painted % PIECES_PER_PATH === 0) {
      context.stroke();
      context.beginPath();
    }
  }
  context.stroke();
  for (const { x0, y0 } of dots) {
    context.beginPath();
    context.arc(x0, y0, Math.max(LEAST_DOT, lens.stroke + width / 2), 0, 2 * Math.PI);
    context.fill();
  }
  return painted;
}
