
// A click on the footprint shows the nearest run.

const WITHIN = 14; // pixels

function connectFootprint(root, data) {
  const [image, ring, answer] = ["img", ".ring", ".picked"].map(name => root.querySelector(name));
  answer.hidden = false;
  image.style.cursor = "crosshair";

  function show([run, , , result, ...values], x, y) {
    Object.assign(ring.style, { left: `${100 * x}%`, top: `${100 * y}%`, display: "block" });
    answer.replaceChildren();
    element("strong", answer, `Run ${run}: ${data.results[result]}. `);
    const figures = data.metrics.map(([name, unit], k) => `${name} ${shown(values[k] ?? NaN)} ${unit}`.trim());
    element("span", answer, `${figures.join(", ")}. `);
    for (const [before, after] of data.commands) element("code", element("div", answer), before + run + after);
    if (player && data.watched.includes(run)) {
      element("button", answer, "Watch it").onclick = () => {
        player.choose(data.watched.indexOf(run));
        player.part("picture").scrollIntoView({ block: "center" });
      };
    }
  }

  image.onclick = event => {
    const box = image.getBoundingClientRect();
    let [best, nearest] = [null, WITHIN];
    for (const [left, bottom, right, top, west, south, east, north] of data.panels) {
      for (const run of data.runs) {
        const [across, up] = [(run[1] - west) / (east - west), (run[2] - south) / (north - south)];
        const [x, y] = [left + across * (right - left), 1 - bottom - up * (top - bottom)];
        const away = Math.hypot(box.left + x * box.width - event.clientX, box.top + y * box.height - event.clientY);
        if (Math.min(across, up, 1 - across, 1 - up) >= 0 && away < nearest) [best, nearest] = [[run, x, y], away];
      }
    }
    if (best) show(...best);
  };
}

if (dataOf("touchdowns")) connectFootprint(document.querySelector(".footprint"), dataOf("touchdowns"));
