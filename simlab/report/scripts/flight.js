
// A flight's record, and its state between the rows

function unpacked(text) {
  return new Float32Array(Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer);
}

function pointsIn(text) {
  const flat = unpacked(text);
  return Array.from({ length: flat.length / 3 }, (_, k) => [...flat.subarray(3 * k, 3 * k + 3)]);
}

class Flight {
  constructor(data) {
    Object.assign(this, data);
    this.series = Object.fromEntries(Object.entries(data.series).map(([k, v]) => [k, unpacked(v)]));
    this.charts = data.charts.map(each => ({ ...each, values: unpacked(each.values) }));
    this.plans = data.plans.map(each => ({ ...each, times: unpacked(each.times), path: pointsIn(each.path) }));
    this.times = this.series.time;
    this.path = pointsIn(data.series.position);
    [this.start, this.end] = [this.times[0], this.times.at(-1)];
  }

  // The last row at or before a time, and the share of the way from it to the next
  locate(time) {
    let [row, after] = [0, this.times.length - 1];
    while (after - row > 1) {
      const middle = (row + after) >> 1;
      if (this.times[middle] <= time) row = middle;
      else after = middle;
    }
    const span = this.times[after] - this.times[row];
    return { row, share: span > 0 ? clamp((time - this.times[row]) / span, 0, 1) : 1 };
  }

  at(time) {
    const { row, share } = this.locate(time);
    const state = { time, row, share };
    for (const [name, flat] of Object.entries(this.series)) {
      const width = flat.length / this.times.length;
      const [before, after] = [row, row + 1].map(k => [...flat.subarray(k * width, (k + 1) * width)]);
      // q and −q are one attitude.
      const flips = name === "attitude" && before.reduce((sum, q, i) => sum + q * after[i], 0) < 0;
      state[name] = mix(before, flips ? after.map(q => -q) : after, name === "phase" ? 0 : share);
    }
    const length = norm(state.attitude);
    state.attitude = state.attitude.map(q => q / length);
    state.target = this.divertTime === null || time >= this.divertTime ? this.target : [0, 0, 0];
    state.plan = this.plans.findLast(plan => plan.from <= time);
    return state;
  }
}
