// The 3D view: flat-shaded triangles and the imagery on the ground, in WebGL 2.

const VERTEX_SHADER = `#version 300 es
  uniform mat4 camera;
  layout(location = 0) in vec3 position;
  layout(location = 1) in vec4 paint;
  layout(location = 2) in float owner;
  out vec4 colour;
  flat out float feature;
  void main() { gl_Position = camera * vec4(position, 1); colour = paint; feature = owner; }`;

const FRAGMENT_SHADER = `#version 300 es
  precision highp float;
  uniform sampler2D image;
  uniform float selected;
  uniform int mode;
  in vec4 colour;
  flat in float feature;
  out vec4 result;
  void main() {
    int id = int(feature) + 1;
    if (mode == 1) result = vec4(texture(image, colour.xy).rgb, 1);
    else if (mode == 2) result = vec4(ivec4(id, id >> 8, id >> 16, 255) & 255) / 255.;
    else result = vec4(feature == selected ? mix(colour.rgb, vec3(1, .24, .55), .6) : colour.rgb, 1);
  }`;

const [SOLIDS, IMAGERY, FEATURE_IDS] = [0, 1, 2];
const FIELD_OF_VIEW = 0.7;

class Scene {
  constructor(canvas, gl, model, shown) {
    Object.assign(this, { canvas, gl, model, shown, selected: -1 });
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    this.meshes = [this.solids(model.roofs, [214, 106, 78]), this.solids(model.walls, [232, 228, 218])];
    this.ground = model.tiles.map((tile) => this.picture(tile));
  }

  mesh(positions, paints, owners) {
    const { gl } = this, array = gl.createVertexArray();
    gl.bindVertexArray(array);
    [[positions, 3, gl.FLOAT], [paints, 4, gl.UNSIGNED_BYTE], [owners, 1, gl.FLOAT]].forEach(([data, size, type], slot) => {
      gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
      gl.bufferData(gl.ARRAY_BUFFER, data, gl.STATIC_DRAW);
      gl.enableVertexAttribArray(slot);
      gl.vertexAttribPointer(slot, size, type, true, 0, 0);
    });
    return { array, count: owners.length };
  }

  solids({ values: p, starts }, colour) {
    const paints = new Uint8Array(p.length / 3 * 4), owners = new Float32Array(p.length / 3);
    for (let index = 0; index + 1 < starts.length; index++) owners.fill(index, starts[index] / 3, starts[index + 1] / 3);
    for (let i = 0; i < p.length; i += 9) {
      const [ax, ay, az, bx, by, bz] = [3, 4, 5, 6, 7, 8].map((k) => p[i + k] - p[i + k % 3]);
      const normal = [ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx];
      const sun = (-0.5 * normal[0] - 0.55 * normal[1] + 0.67 * normal[2]) / (Math.hypot(...normal) || 1);
      for (let k = 0; k < 12; k++) paints[i / 3 * 4 + k] = (colour[k % 4] || 0) * (0.66 + 0.34 * sun);
    }
    return this.mesh(p, paints, owners);
  }

  picture({ image, corners: [o, right, down] }) {
    const { gl } = this, texture = gl.createTexture(), places = [[0, 0], [1, 0], [0, 1], [0, 1], [1, 0], [1, 1]];
    gl.bindTexture(gl.TEXTURE_2D, texture);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, gl.RGB, gl.UNSIGNED_BYTE, image);
    gl.generateMipmap(gl.TEXTURE_2D);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR_MIPMAP_LINEAR);
    for (const axis of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, axis, gl.CLAMP_TO_EDGE);
    const positions = places.flatMap(([u, v]) => [...[0, 1].map((k) => o[k] + u * (right[k] - o[k]) + v * (down[k] - o[k])), 0]);
    const paints = places.flatMap(([u, v]) => [255 * u, 255 * v, 0, 0]);
    return { texture, ...this.mesh(new Float32Array(positions), new Uint8Array(paints), new Float32Array(6)) };
  }

  fit() {
    const [x0, y0, x1, y1] = this.model.extent, narrow = Math.max(1, this.canvas.clientHeight / this.canvas.clientWidth);
    this.target = [(x0 + x1) / 2, (y0 + y1) / 2, 0];
    Object.assign(this, { distance: narrow * Math.max(Math.hypot(x1 - x0, y1 - y0), 40), turn: 0.45, tilt: 0.7 });
    this.draw();
  }

  // Brings a feature to the middle.
  centre(index) {
    const [x0, y0, x1, y1] = this.model.boxes[index], walls = this.model.walls.of(index);
    this.target = [(x0 + x1) / 2, (y0 + y1) / 2, walls.length ? walls[2] : 0];
    this.distance = Math.min(this.distance, 60 + 4 * Math.hypot(x1 - x0, y1 - y0));
  }

  drag(dx, dy, moving) {
    if (moving) {
      const step = this.distance * FIELD_OF_VIEW / this.canvas.clientHeight;
      const [cos, sin] = [Math.cos(this.turn), Math.sin(this.turn)];
      this.target[0] -= step * (dx * cos + dy * sin);
      this.target[1] -= step * (dx * sin - dy * cos);
    } else {
      this.turn -= dx / 200;
      this.tilt = Math.min(Math.max(this.tilt + dy / 200, 0.03), 1.56);
    }
    this.moved();
  }

  zoom(factor) {
    this.distance = Math.min(Math.max(this.distance / factor, 3), 1e6);
    this.moved();
  }

  moved() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  camera() {
    const focal = 1 / Math.tan(FIELD_OF_VIEW / 2), near = this.distance / 50, degrees = 180 / Math.PI;
    const across = focal * this.canvas.height / this.canvas.width;
    return new DOMMatrix([across, 0, 0, 0, 0, focal, 0, 0, 0, 0, -1, -1, 0, 0, -2 * near, 0])
      .translate(0, 0, -this.distance)
      .rotateAxisAngle(1, 0, 0, this.tilt * degrees - 90)
      .rotateAxisAngle(0, 0, 1, -this.turn * degrees)
      .translate(...this.target.map((value) => -value));
  }

  render(mode) {
    const { gl, canvas } = this, uniform = (name) => gl.getUniformLocation(this.program, name);
    const draw = (meshes, how) => {
      gl.uniform1i(uniform("mode"), how);
      for (const { array, count, texture } of meshes) {
        if (texture) gl.bindTexture(gl.TEXTURE_2D, texture);
        gl.bindVertexArray(array);
        gl.drawArrays(gl.TRIANGLES, 0, count);
      }
    };
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.clearColor(...(mode === SOLIDS ? [0.11, 0.14, 0.16, 1] : [0, 0, 0, 1]));
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix4fv(uniform("camera"), false, this.camera().toFloat32Array());
    gl.uniform1f(uniform("selected"), this.selected);
    // The imagery lies level, and must not hide buildings that stand lower.
    gl.disable(gl.DEPTH_TEST);
    if (mode === SOLIDS && this.shown("image")) draw(this.ground, IMAGERY);
    gl.enable(gl.DEPTH_TEST);
    draw(this.meshes, mode);
  }

  pick(left, top) {
    const { gl, canvas } = this, pixels = new Uint8Array(8);
    this.render(FEATURE_IDS);
    gl.readPixels(left * devicePixelRatio, canvas.height - top * devicePixelRatio, 2, 1, gl.RGBA, gl.UNSIGNED_BYTE, pixels);
    // At an edge, smoothing mixes two numbers into a third.
    const [first, second] = [0, 4].map((i) => pixels[i] + (pixels[i + 1] << 8) + (pixels[i + 2] << 16) - 1);
    return first === second ? first : -1;
  }

  draw() {
    if (!resize(this.canvas)) return;
    this.render(SOLIDS);
    this.canvas.dataset.draws = Number(this.canvas.dataset.draws || 0) + 1;
  }
}
