
// The controls, and the clock that the picture and the charts follow

const WATCHING_TIME = 60; // seconds: a longer flight starts at a speed that fits it into about this

class Player {
  constructor(root, data) {
    this.part = name => root.querySelector(`[data-part="${name}"]`);
    this.flights = data.flights.map(each => new Flight(each));
    this.cloud = data.cloud.map(run => ({ ...run, path: pointsIn(run.path) }));
    this.aim = { turn: 0.35, elevation: 0.15, zoom: 1 };
    this.playing = false;
    root.hidden = false;
    this.flights.forEach(flight => element("option", this.part("flight"), flight.title));
    this.part("flight").hidden = this.flights.length < 2;
    this.part("others").parentElement.hidden = !this.cloud.length;
    this.connect();
    this.choose(0);
    new ResizeObserver(() => this.draw()).observe(root);
  }

  connect() {
    const { part } = this, canvas = part("picture");
    part("play").onclick = () => this.play(!this.playing);
    part("flight").onchange = event => this.choose(event.target.selectedIndex);
    part("scrubber").oninput = event => this.seek(Number(event.target.value));
    part("camera").onchange = part("others").onchange = () => this.draw();
    canvas.onpointerdown = event => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = event => {
      if (!event.buttons) return;
      this.aim.turn -= event.movementX / 150;
      this.aim.elevation = clamp(this.aim.elevation + event.movementY / 150, -1.3, 1.3);
      this.draw();
    };
    const zoom = factor => {
      this.aim.zoom = clamp(this.aim.zoom * factor, 0.01, 20);
      this.draw();
    };
    canvas.onwheel = event => {
      if (document.activeElement !== canvas) return; // until it is clicked, the wheel scrolls the page
      event.preventDefault();
      zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15);
    };
    canvas.onkeydown = event => {
      const { times } = this.flight, { row } = this.flight.locate(this.time);
      const action = {
        " ": () => this.play(!this.playing),
        ArrowRight: () => this.seek(times.find(time => time > this.time) ?? this.time),
        ArrowLeft: () => this.seek(times[times[row] < this.time ? row : Math.max(row - 1, 0)]),
        "+": () => zoom(1.15),
        "-": () => zoom(1 / 1.15),
      }[event.key];
      if (!action) return;
      event.preventDefault();
      action();
    };
  }

  choose(index) {
    const { part } = this, flight = (this.flight = this.flights[index]);
    const duration = flight.end - flight.start, seek = time => this.seek(time);
    part("flight").selectedIndex = index;
    part("result").textContent = flight.result;
    Object.assign(part("scrubber"), { min: flight.start, max: flight.end });
    const speeds = [...part("speed").options].map(option => Number(option.value));
    part("speed").value = speeds.find(speed => speed >= 1 && duration / speed < 1.5 * WATCHING_TIME) ?? speeds.at(-1);
    for (const name of ["charts", "marks", "events"]) part(name).replaceChildren();
    this.charts = flight.charts.map(chart => new StripChart(part("charts"), flight, chart, seek));
    for (const { time, kind, words } of flight.events) {
      const title = `${shown(Number(time.toFixed(3)))} ${flight.timeUnit}: ${words}`;
      const mark = Object.assign(element("span", part("marks"), "", kind), { title });
      mark.style.left = `${(100 * (time - flight.start)) / duration}%`;
      mark.onclick = element("button", part("events"), title, kind).onclick = () => {
        this.play(false);
        seek(time);
      };
    }
    this.play(false);
    seek(flight.start);
  }

  play(playing) {
    if (playing && this.time >= this.flight.end) this.seek(this.flight.start);
    this.playing = playing;
    this.part("play").textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.frame);
    let last = null;
    const step = now => {
      // After a wait, as in a hidden tab, it goes on from where it was.
      const seconds = Math.min((now - (last ?? now)) / 1000, 0.25);
      last = now;
      this.seek(this.time + seconds * Number(this.part("speed").value));
      if (this.time >= this.flight.end) this.play(false);
      else this.frame = requestAnimationFrame(step);
    };
    if (playing) this.frame = requestAnimationFrame(step);
  }

  seek(time) {
    this.time = clamp(time, this.flight.start, this.flight.end);
    this.part("scrubber").value = this.time;
    this.draw();
  }

  draw() {
    const { part, flight } = this, state = flight.at(this.time);
    const camera = cameraFor(part("picture"), part("camera").value, this.aim, flight, state);
    if (camera.height) drawScene(camera, flight, state, part("others").checked ? this.cloud : []);
    part("clock").textContent = `${this.time.toFixed(2)} ${flight.timeUnit}`;
    this.charts.forEach(chart => chart.show(state));
  }
}

const dataOf = id => JSON.parse(document.getElementById(id)?.textContent ?? "null");
const scenes = dataOf("scenes");
const player = scenes?.flights.length ? new Player(document.querySelector(".viewer"), scenes) : null;
