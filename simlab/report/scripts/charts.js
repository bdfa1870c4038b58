
// A readout with its strip chart, in step with the picture

const AT_THE_LIMIT = 0.005; // of a limit: an actuator that is as near as this is on it
const NEGLIGIBLE = 1e-9; // of a chart's span: less is rounding, and reads as 0

class StripChart {
  constructor(parent, flight, chart, seek) {
    Object.assign(this, { flight, chart });
    this.row = element("div", parent, "", "chart");
    this.row.dataset.name = chart.name;
    const words = element("div", this.row);
    element("span", words, chart.label, "label");
    this.value = element("output", words);
    this.note = element("span", words, "", "flag");
    this.canvas = element("canvas", this.row);
    const drag = event => {
      if (event.buttons) seek(flight.start + (event.offsetX / this.canvas.clientWidth) * (flight.end - flight.start));
    };
    this.canvas.onpointerdown = this.canvas.onpointermove = drag;
    const levels = [...chart.values, ...chart.limits.map(limit => limit[2])].filter(Number.isFinite);
    [this.least, this.most] = [Math.min(...levels), Math.max(...levels)];
  }

  flag(time, value) {
    for (const [from, to, level, side] of this.chart.limits) {
      if (!side || time < from || time > to) continue;
      const excess = side * (value - level), isOff = side < 0 && value < level / 2;
      if (this.chart.saturates && level && excess > -AT_THE_LIMIT * level && !isOff) return "at its limit";
      if (!this.chart.saturates && excess > 0) return "beyond its limit";
    }
    return "";
  }

  // The curve and its limits are drawn once for each size.
  background(width, height, x, y) {
    const key = `${this.canvas.width} ${this.canvas.height}`;
    if (this.drawn?.key === key) return this.drawn.image;
    const image = Object.assign(document.createElement("canvas"), { width: this.canvas.width, height: this.canvas.height });
    const context = image.getContext("2d");
    context.scale(image.width / width, image.height / height);
    this.chart.values.forEach((value, k) => context.lineTo(x(this.flight.times[k]), y(value)));
    Object.assign(context, { strokeStyle: COLORS.flown, lineWidth: 1.2, lineJoin: "round" });
    context.stroke();
    for (const [from, to, level, side] of this.chart.limits) {
      context.beginPath();
      context.moveTo(x(from), y(level));
      context.lineTo(x(to), y(level));
      Object.assign(context, { strokeStyle: COLORS.ink, lineWidth: 1 });
      context.setLineDash(side ? [4, 3] : [1, 3]);
      context.stroke();
    }
    this.drawn = { key, image };
    return image;
  }

  show({ time, row, share }) {
    const { values, unit } = this.chart, { start, end } = this.flight;
    const value = values[row] + share * (values[row + 1] - values[row]);
    this.value.textContent = `${shown(Math.abs(value) < NEGLIGIBLE * (this.most - this.least) ? 0 : value)} ${unit}`;
    this.note.textContent = this.flag(time, value);
    this.row.classList.toggle("flagged", Boolean(this.note.textContent));
    const { context, width, height } = contextOf(this.canvas);
    if (!width || !height) return;
    const x = at => (width * (at - start)) / (end - start);
    const y = level => height - 3 - ((height - 6) * (level - this.least)) / (this.most - this.least || 1);
    context.clearRect(0, 0, width, height);
    context.drawImage(this.background(width, height, x, y), 0, 0, width, height);
    context.fillStyle = COLORS.failure;
    context.fillRect(x(time) - 0.5, 0, 1, height);
    context.fillRect(x(time) - 2.5, y(value) - 2.5, 5, 5);
  }
}
