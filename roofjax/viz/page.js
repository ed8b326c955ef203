// Unpacks the page's data, and ties the two views to the pointer and the side panel.

const element = (id) => document.getElementById(id);
const enclosing = (a, b) => [Math.min(a[0], b[0]), Math.min(a[1], b[1]), Math.max(a[2], b[2]), Math.max(a[3], b[3])];
const overlap = (a, b) => a[0] <= b[2] && b[0] <= a[2] && a[1] <= b[3] && b[1] <= a[3];

// Clears a canvas at the size that it is shown at. False if it is hidden.
function resize(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  return canvas.width > 0 && canvas.height > 0;
}

function unpack(text, Type) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

function bounds(lists) {
  let box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const xy of lists) for (let i = 0; i < xy.length; i += 2) box = enclosing(box, [xy[i], xy[i + 1], xy[i], xy[i + 1]]);
  return box;
}

async function load() {
  const model = JSON.parse(element("data").textContent), points = unpack(model.points, Float32Array);
  const [starts, firsts] = [model.ringStarts, model.featureRings].map((text) => unpack(text, Uint32Array));
  model.rings = (index) => Array.from(starts.subarray(firsts[index], firsts[index + 1]), (start, i) =>
    points.subarray(start, starts[firsts[index] + i + 1]));
  for (const key of ["lines", "roofs", "walls"]) {
    const values = unpack(model[key].values, Float32Array), starts = unpack(model[key].starts, Uint32Array);
    model[key] = { values, starts, of: (index) => values.subarray(starts[index], starts[index + 1]) };
  }
  await Promise.all(model.tiles.map((tile) => new Promise((onload) => {
    tile.image = Object.assign(new Image(), { onload, src: tile.source });
  })));
  model.boxes = model.attributes.map((_, index) => bounds(model.rings(index)));
  const extent = bounds([points, ...model.tiles.map((tile) => tile.corners.flat())]);
  model.extent = extent[0] < extent[2] && extent[1] < extent[3] ? extent : [-1, -1, 1, 1];
  return model;
}

function follow(view, onClick) {
  const { canvas } = view, pointers = new Map();
  let travelled = 0;
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  };
  canvas.onpointermove = (event) => {
    const before = pointers.get(event.pointerId), now = [event.offsetX, event.offsetY];
    if (!before) return;
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((place) => place !== now);
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    travelled += apart(before, now);
    if (other) view.zoom(apart(now, other) / (apart(before, other) || 1), ...other);
    else view.drag(now[0] - before[0], now[1] - before[1], event.shiftKey || event.buttons > 1);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (pointers.delete(event.pointerId) && travelled < 4) onClick(view.pick(event.offsetX, event.offsetY));
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    view.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
  }, { passive: false });
}

function describe(attributes) {
  const text = (value) => Array.isArray(value) ? value.map(text).join(", ") : value === null ? "–" : String(value);
  element("attributes").replaceChildren(...Object.entries(attributes).map(([name, value]) => {
    const row = document.createElement("div");
    for (const [tag, textContent] of [["dt", name], ["dd", text(value)]]) {
      row.append(Object.assign(document.createElement(tag), { textContent }));
    }
    return row;
  }));
}

load().then((model) => {
  const shown = (name) => element(`show-${name}`).checked, canvas = element("scene");
  const plan = new Plan(element("plan"), model, shown), solid = model.roofs.values.length + model.walls.values.length > 0;
  const gl = solid && canvas.getContext("webgl2"), scene = gl && new Scene(canvas, gl, model, shown);
  const views = scene ? [plan, scene] : [plan], redraw = () => views.forEach((view) => view.draw());
  if (solid && !gl) element("scene-hint").textContent = "The 3D view needs WebGL 2, which this browser has switched off.";
  element("scene-hint").hidden = !solid;
  canvas.parentElement.hidden = element("show-scene").parentElement.hidden = !scene;
  element("show-image").parentElement.hidden = !model.tiles.length;
  element("show-lines").parentElement.hidden = !model.lines.values.length;
  for (const view of views) {
    view.fit();
    element(`fit-${view.canvas.id}`).onclick = () => view.fit();
    follow(view, (index) => {
      for (const each of views) each.selected = index;
      if (scene && view === plan && index >= 0) scene.centre(index);
      describe(model.attributes[index] || {});
      redraw();
    });
  }
  onresize = redraw;
  onchange = () => {
    canvas.parentElement.hidden = !scene || !shown("scene");
    redraw();
  };
  document.body.dataset.ready = "true";
});
