export const SLOTS = 16384;
export const TREND_LENGTH = 60;
const COLUMNS = 256;
const FIRST_HUES = [258, 165, 60, 310, 15, 215];
const GOLDEN_ANGLE = 137.5;

export function shardColour(shard) {
  if (shard < 0) return "gray";
  return `oklch(60% 0.15 ${FIRST_HUES[shard] ?? (shard * GOLDEN_ANGLE) % 360})`;
}

// prepare clears a canvas and gives it one pixel per pixel of the screen.
function prepare(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.strokeStyle = pen.fillStyle = getComputedStyle(canvas).color;
  pen.lineWidth = 1.5 * devicePixelRatio;
  return pen;
}

// drawTrend draws values from zero up, with the latest at the right edge.
export function drawTrend(canvas, values) {
  const pen = prepare(canvas);
  const { width, height } = canvas;
  const top = 1.25 * Math.max(...values) || 1;
  const x = (i) => width * (1 - (values.length - 1 - i) / (TREND_LENGTH - 1));
  values.forEach((value, i) => pen.lineTo(x(i), height - pen.lineWidth - (value / top) * (height - 2 * pen.lineWidth)));
  pen.stroke();
  pen.lineTo(width, height);
  pen.lineTo(x(0), height);
  pen.globalAlpha = 0.12;
  pen.fill();
}

// drawSlots draws the slots in rows, with rings around the hot ones and squares around those that move.
export function drawSlots(canvas, { owners, load, hot, moving }) {
  const pen = prepare(canvas);
  const size = canvas.width / COLUMNS;
  const edge = (cells) => Math.round(cells * size);
  const place = (slot) => [slot % COLUMNS, Math.floor(slot / COLUMNS)];
  // Shades are logarithmic, or one hot slot would blank all the others.
  const busiest = Math.log1p(Math.max(1, ...load));
  for (let slot = 0; slot < SLOTS; slot++) {
    if (owners[slot] < 0) continue;
    const [column, row] = place(slot);
    pen.fillStyle = shardColour(owners[slot]);
    // A canvas ignores a value that rounding takes beyond 1.
    pen.globalAlpha = Math.min(1, 0.22 + (0.78 * Math.log1p(load[slot] ?? 0)) / busiest);
    pen.fillRect(edge(column), edge(row), edge(column + 1) - edge(column), edge(row + 1) - edge(row));
  }
  pen.globalAlpha = 1;
  for (const slot of moving) {
    const [column, row] = place(slot);
    pen.strokeRect((column - 1) * size, (row - 1) * size, 3 * size, 3 * size);
  }
  for (const slot of hot) {
    const [column, row] = place(slot);
    pen.strokeStyle = shardColour(owners[slot]);
    pen.beginPath();
    pen.arc((column + 0.5) * size, (row + 0.5) * size, size * (1.2 + 2 * Math.sqrt(load[slot] / load[hot[0]])), 0, 2 * Math.PI);
    pen.stroke();
  }
}

export function slotAt(canvas, event) {
  const size = canvas.clientWidth / COLUMNS;
  const cell = (offset, cells) => Math.min(Math.max(Math.floor(offset / size), 0), cells - 1);
  return cell(event.offsetY, SLOTS / COLUMNS) * COLUMNS + cell(event.offsetX, COLUMNS);
}
