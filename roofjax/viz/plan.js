// The map: imagery, outlines and roof lines on a 2D canvas. World units are metres, with y north.

class Plan {
  constructor(canvas, model, shown) {
    Object.assign(this, { canvas, model, shown, selected: -1, x: 0, y: 0, scale: 1 });
    this.context = canvas.getContext("2d");
    // Features are drawn in groups of neighbours, so that only those in view cost time.
    const [x0, y0, x1, y1] = model.extent, side = Math.max(x1 - x0, y1 - y0) / 24, groups = new Map();
    model.boxes.forEach((box, index) => {
      const key = `${Math.floor((box[0] - x0) / side)} ${Math.floor((box[1] - y0) / side)}`;
      if (!groups.has(key)) groups.set(key, { box, outlines: new Path2D(), lines: new Path2D() });
      const group = groups.get(key), lines = model.lines.of(index);
      group.box = enclosing(group.box, box);
      this.trace(index, group.outlines);
      for (let i = 0; i < lines.length; i += 4) {
        group.lines.moveTo(lines[i], lines[i + 1]);
        group.lines.lineTo(lines[i + 2], lines[i + 3]);
      }
    });
    this.groups = [...groups.values()];
  }

  trace(index, path = new Path2D()) {
    for (const ring of this.model.rings(index)) {
      path.moveTo(ring[0], ring[1]);
      for (let i = 2; i < ring.length; i += 2) path.lineTo(ring[i], ring[i + 1]);
    }
    return path;
  }

  fit() {
    const [x0, y0, x1, y1] = this.model.extent, { clientWidth, clientHeight } = this.canvas;
    [this.x, this.y] = [(x0 + x1) / 2, (y0 + y1) / 2];
    this.scale = 0.96 * Math.min(clientWidth / (x1 - x0), clientHeight / (y1 - y0));
    this.draw();
  }

  toWorld(left, top) {
    const { clientWidth, clientHeight } = this.canvas;
    return [this.x + (left - clientWidth / 2) / this.scale, this.y - (top - clientHeight / 2) / this.scale];
  }

  drag(dx, dy) {
    this.x -= dx / this.scale;
    this.y += dy / this.scale;
    this.moved();
  }

  zoom(factor, left, top) {
    const before = this.toWorld(left, top);
    this.scale = Math.min(Math.max(this.scale * factor, 1e-4), 500);
    const after = this.toWorld(left, top);
    this.x += before[0] - after[0];
    this.y += before[1] - after[1];
    this.moved();
  }

  // The smallest feature under a point of the canvas, or -1.
  pick(left, top) {
    const [x, y] = this.toWorld(left, top), area = (box) => (box[2] - box[0]) * (box[3] - box[1]);
    let best = -1;
    this.context.resetTransform();
    this.model.boxes.forEach((box, index) => {
      if (!overlap(box, [x, y, x, y]) || (best >= 0 && area(box) >= area(this.model.boxes[best]))) return;
      if (this.context.isPointInPath(this.trace(index), x, y, "evenodd")) best = index;
    });
    return best;
  }

  transform() {
    const scale = this.scale * devicePixelRatio, { width, height } = this.canvas;
    return new DOMMatrix([scale, 0, 0, -scale, width / 2 - this.x * scale, height / 2 + this.y * scale]);
  }

  // While the map moves, its last picture is moved instead, and a sharp one follows.
  moved() {
    if (this.last) {
      this.context.resetTransform();
      this.context.clearRect(0, 0, this.canvas.width, this.canvas.height);
      this.context.setTransform(this.transform().multiply(this.last.transform.inverse()));
      this.context.drawImage(this.last.picture, 0, 0);
    }
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.draw(), 120);
  }

  draw() {
    const { canvas, context, model } = this;
    if (!resize(canvas)) return;
    const transform = this.transform();
    const view = [...this.toWorld(0, canvas.clientHeight), ...this.toWorld(canvas.clientWidth, 0)];
    for (const { image, corners: [o, right, down] } of this.shown("image") ? model.tiles : []) {
      context.setTransform(transform);
      context.transform(right[0] - o[0], right[1] - o[1], down[0] - o[0], down[1] - o[1], o[0], o[1]);
      context.drawImage(image, 0, 0, 1, 1);
    }
    context.setTransform(transform);
    context.lineJoin = "bevel";
    const groups = this.groups.filter((group) => overlap(group.box, view));
    const stroke = (paths, colour, width) => {
      Object.assign(context, { strokeStyle: colour, lineWidth: width / this.scale });
      for (const path of paths) context.stroke(path);
    };
    // From afar roof lines are a blur, and lines of one pixel are drawn far faster.
    const near = this.scale > 1;
    if (this.shown("lines") && (near || !model.outlined)) stroke(groups.map((g) => g.lines), "#4fe3ff", 1.2);
    if (this.shown("outlines") && model.outlined) stroke(groups.map((g) => g.outlines), "#ffe100", near ? 1.6 : 0.9 / devicePixelRatio);
    if (this.selected >= 0) stroke([this.trace(this.selected)], "#ff3d8b", 3);
    this.last = { transform, picture: new OffscreenCanvas(canvas.width, canvas.height) };
    this.last.picture.getContext("2d").drawImage(canvas, 0, 0);
    canvas.dataset.draws = Number(canvas.dataset.draws || 0) + 1;
  }
}
