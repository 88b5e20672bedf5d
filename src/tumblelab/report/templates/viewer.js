// The cell on a 2D canvas, painted from back to front, so that the page needs neither WebGL nor a library.
(() => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("frames").textContent);
  // A notebook has the viewer without the plot and its cursor.
  const [canvas, slider, button, plot, cursor] = ["cell", "frame", "play", "time-plot", "cursor"].map(element);
  const FRAMES_PER_SECOND = 25;
  const WIRE_SHADES = 8;
  const [LEAST_ZOOM, MOST_ZOOM, ZOOM_STEP] = [0.005, 12, 1.5];
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const points = new Int16Array(bytes(data.points).buffer);
  const polymorphs = bytes(data.polymorphs);
  const patterns = data.wires.patterns.map(bytes);
  const frames = data.times.length;
  const perFrame = points.length / frames / 3; // the body's two ends, then the beads
  const pen = canvas.getContext("2d");
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const mix = (a, p, b, q) => a.map((value, n) => value * p + b[n] * q);
  let axes = data.axes; // right, down, towards the eye
  let zoom = 1;

  function pointsOf(frame) {
    return Array.from({ length: perFrame }, (_, n) => {
      const first = 3 * (frame * perFrame + n);
      return Array.from(points.subarray(first, first + 3), (value) => value * data.unit);
    });
  }

  // The camera looks at a point between the body and the middle of the flagella.
  const focusOf = (cell) => cell.reduce((sum, point) => mix(sum, 1, point, 0.85 / cell.length), [0, 0, 0]);
  let reach = 0;
  for (let frame = 0; frame < frames; frame += Math.ceil(frames / 100)) {
    const cell = pointsOf(frame);
    const focus = focusOf(cell);
    for (const point of cell) reach = Math.max(reach, Math.hypot(...mix(point, 1, focus, -1)) + data.bodyRadius);
  }

  function line(from, to, width, colour) {
    pen.lineWidth = width;
    pen.strokeStyle = colour;
    pen.beginPath();
    pen.moveTo(from[0], from[1]);
    pen.lineTo(to[0], to[1]);
    pen.stroke();
  }

  function drawWalls(centre, project) {
    const seen = reach / Math.min(zoom, 1);
    const step = 2 * 2 ** Math.floor(Math.log2(seen / reach));
    const [x, y] = centre.map((value) => step * Math.round(value / step) - value);
    const half = step * Math.ceil((2 * seen) / step);
    for (const z of data.walls.map((height) => height - centre[2]).filter((z) => Math.abs(z) < 1.5 * seen)) {
      for (let offset = -half; offset <= half; offset += step) {
        line(project([x + offset, y - half, z]), project([x + offset, y + half, z]), 1, data.colours.grid);
        line(project([x - half, y + offset, z]), project([x + half, y + offset, z]), 1, data.colours.grid);
      }
    }
  }

  // The segments of the blocks that lie between two corners, measured from `centre`.
  function* wiresBetween(low, high, centre) {
    const { sizes, periods, blocks } = data.wires;
    const [first, last] = [low, high].map((corner) => corner.map((value, n) => Math.floor((value + centre[n]) / sizes[n])));
    for (let i = first[0]; i <= last[0]; i++) {
      for (let j = first[1]; j <= last[1]; j++) {
        for (let k = first[2]; k <= last[2]; k++) {
          const key = [i, j, k].map((index, n) => (periods[n] ? ((index % periods[n]) + periods[n]) % periods[n] : index));
          const pattern = patterns[blocks[key.join()]] ?? [];
          const end = (at) => [i, j, k].map((index, n) => (index + pattern[at + n] / 255) * sizes[n] - centre[n]);
          for (let at = 0; at < pattern.length; at += 6) yield [end(at), end(at + 3)];
        }
      }
    }
  }

  // They fade with their distance from the line between the body and the tail.
  function drawWires(centre, cell, project) {
    const [beads, range] = [cell.slice(2), data.wires.reach];
    const tail = beads.reduce((sum, point) => mix(sum, 1, point, 1.5 / beads.length), [0, 0, 0]);
    const [low, high] = [tail.map((value) => Math.min(value, 0) - range), tail.map((value) => Math.max(value, 0) + range)];
    const paths = Array.from({ length: WIRE_SHADES }, () => new Path2D());
    for (const ends of wiresBetween(low, high, centre)) {
      const fraction = Math.min(Math.max(dot(ends[0], tail) / (dot(tail, tail) || 1), 0), 1);
      const offset = mix(ends[0], 1, tail, -fraction);
      const path = paths[Math.floor((dot(offset, offset) / range ** 2) * WIRE_SHADES)];
      if (!path) continue;
      const [from, to] = ends.map(project);
      path.moveTo(from[0], from[1]);
      path.lineTo(to[0], to[1]);
    }
    pen.lineWidth = 1;
    pen.strokeStyle = data.colours.trail;
    paths.forEach((path, shade) => {
      pen.globalAlpha = 0.8 * (1 - shade / WIRE_SHADES);
      pen.stroke(path);
    });
    pen.globalAlpha = 1;
  }

  function drawTrail(frame, project) {
    pen.lineWidth = 1.5;
    pen.lineJoin = "round";
    pen.strokeStyle = data.colours.trail;
    pen.beginPath();
    for (const centre of data.centres.slice(0, frame + 1)) {
      const [x, y] = project(mix(centre, 1, data.centres[frame], -1));
      pen.lineTo(x, y);
    }
    pen.stroke();
  }

  function drawCaptions(frame, scale, height) {
    const lengths = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500];
    const length = lengths.find((each) => each * scale > 25) ?? lengths.at(-1);
    pen.lineCap = "butt";
    line([14, height - 14], [14 + length * scale, height - 14], 3, data.colours.ink);
    pen.font = "14px system-ui, sans-serif";
    pen.fillStyle = data.colours.ink;
    pen.fillText(`${length} µm`, 14, height - 22);
    pen.fillText(data.clocks[frame], 14, 24);
  }

  function drawCell(frame, cell, scale) {
    const [rear, front, ...beads] = cell;
    const radius = data.bodyRadius * scale;
    const paintBody = () => {
      const shift = (point, by) => [point[0] - by * radius, point[1] - by * radius];
      line(rear, front, 2 * radius, "#8a9a62");
      line(shift(rear, 0.05), shift(front, 0.05), 1.75 * radius, data.colours.body);
      line(shift(rear, 0.25), shift(front, 0.25), 0.7 * radius, "#ffffff44");
    };
    const along = mix(front, 1, rear, -1);
    const behindBody = (point) => {
      const offset = mix(point, 1, rear, -1);
      const fraction = Math.min(Math.max(dot(offset, along) / (dot(along, along) || 1), 0), 1);
      return offset[2] < fraction * along[2];
    };
    const segments = data.flagella.flatMap(([start, stop]) =>
      beads.slice(start + 1, stop).map((head, n) => {
        const colour = data.colours.polymorphs[polymorphs[frame * beads.length + start + 1 + n]];
        return { head, tail: beads[start + n], colour, behind: behindBody(head) };
      }),
    );
    segments.sort((a, b) => a.head[2] - b.head[2]);
    const width = Math.max(2 * data.filamentRadius * scale, 2);
    const paint = ({ head, tail, colour }) => {
      pen.lineCap = "butt";
      line(tail, head, width + 1.2, "#00000055");
      pen.lineCap = "round";
      line(tail, head, width, colour);
    };
    segments.filter((segment) => segment.behind).forEach(paint);
    pen.lineCap = "round";
    paintBody();
    segments.filter((segment) => !segment.behind).forEach(paint);
  }

  const timeSpan = () => data.spans[matchMedia("(max-width: 600px)").matches ? "narrow" : "wide"];
  const duration = data.times[frames - 1] - data.times[0] || 1;

  function draw() {
    const frame = Number(slider.value);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const scale = (zoom * Math.min(width, 1.35 * height)) / 2 / reach;
    const cell = pointsOf(frame);
    const focus = focusOf(cell);
    const project = (point) => {
      const [x, y, z] = axes.map((axis) => scale * dot(axis, mix(point, 1, focus, -1)));
      return [x + width / 2, y + height / 2, z];
    };
    drawWalls(data.centres[frame], project);
    drawWires(data.centres[frame], cell, project);
    if (element("trail").checked) drawTrail(frame, project);
    drawCell(frame, cell.map(project), scale);
    drawCaptions(frame, scale, height);
    if (!plot) return;
    const [left, right] = timeSpan();
    cursor.style.left = `${100 * (left + ((right - left) * (data.times[frame] - data.times[0])) / duration)}%`;
  }

  function show(frame) {
    slider.value = frame;
    draw();
  }

  // Turn the view so that the axis `first` moves towards the eye.
  function turn(first, angle) {
    const [cos, sin, moved, eye] = [Math.cos(angle), Math.sin(angle), axes[first], axes[2]];
    axes = axes.map((axis, n) => (n === first ? mix(moved, cos, eye, sin) : n === 2 ? mix(eye, cos, moved, -sin) : axis));
  }

  function magnify(factor) {
    zoom = Math.min(Math.max(zoom * factor, LEAST_ZOOM), MOST_ZOOM);
    draw();
  }

  // One pointer turns the view, and two zoom.
  const pointers = new Map();
  const gap = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
  });
  canvas.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    pointers.set(event.pointerId, event);
    const other = [...pointers.values()].find((each) => each !== event);
    if (other) return magnify(gap(event, other) / gap(before, other));
    turn(0, (event.clientX - before.clientX) / 120);
    turn(1, (event.clientY - before.clientY) / 120);
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    magnify(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400))); // in lines, or in pixels
  }, { passive: false });
  element("zoom-in").addEventListener("click", () => magnify(ZOOM_STEP));
  element("zoom-out").addEventListener("click", () => magnify(1 / ZOOM_STEP));
  element("reset").addEventListener("click", () => {
    [axes, zoom] = [data.axes, 1];
    draw();
  });
  plot?.addEventListener("click", (event) => {
    const box = plot.getBoundingClientRect();
    const [left, right] = timeSpan();
    const time = data.times[0] + (((event.clientX - box.left) / box.width - left) / (right - left)) * duration;
    const frame = data.times.findIndex((each) => each >= time);
    show(frame < 0 ? frames - 1 : frame);
  });

  let request = null;
  function play(since, owed) {
    request = requestAnimationFrame((now) => {
      const seconds = Math.min((now - (since ?? now)) / 1000, 0.5); // a hidden page gets no calls
      const due = owed + seconds * FRAMES_PER_SECOND * Number(element("speed").value);
      if (due >= 1) show((Number(slider.value) + Math.floor(due)) % frames);
      play(now, due % 1);
    });
  }
  button.addEventListener("click", () => {
    if (request) request = cancelAnimationFrame(request);
    else play(null, 0);
    button.textContent = request ? "Pause" : "Play";
  });
  element("trail").addEventListener("change", draw);
  slider.addEventListener("input", draw);
  addEventListener("resize", draw);
  draw();
})();
