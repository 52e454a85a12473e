// The part of the network that the maps show. Zooming draws them again with more room, so that more labels fit.

const MOST_ZOOM = 8;
const ZOOM_STEP = Math.SQRT2;

class Viewport {
  constructor(redraw, pan) {
    Object.assign(this, { redraw, pan, zoom: 1, centre: [0.5, 0.5], byTopology: RUNS.some(prefersTopology) });
  }

  moveTo(centre) {
    const half = 0.5 / this.zoom;
    this.centre = centre.map((share) => Math.max(half, Math.min(1 - half, share)));
  }

  /** Zoom by so many steps, about a point that is given as shares of the box from its middle. */
  zoomBy(steps, about = [0, 0]) {
    const before = this.zoom;
    this.zoom = Math.max(1, Math.min(MOST_ZOOM, Number((before * ZOOM_STEP ** steps).toFixed(2))));
    if (this.zoom < 1.1) this.zoom = 1;
    this.moveTo(this.centre.map((share, axis) => share + about[axis] * (1 / before - 1 / this.zoom)));
    if (this.zoom !== before) this.redraw();
  }

  /** Change between the cells' geography and the backhaul's topology. */
  togglePlan() {
    this.byTopology = !this.byTopology;
    this.redraw();
  }

  listenTo(box) {
    const pointOf = ({ clientX, clientY }) => {
      const { left, top, width, height } = box.getBoundingClientRect();
      return [(clientX - left) / width - 0.5, (clientY - top) / height - 0.5];
    };
    let grasped = null;
    box.addEventListener("pointerdown", (event) => (grasped = pointOf(event)));
    box.addEventListener("pointerleave", () => (grasped = null));
    box.addEventListener("pointermove", (event) => {
      if (!event.buttons || !grasped) return;
      const now = pointOf(event);
      this.moveTo(this.centre.map((share, axis) => share - (now[axis] - grasped[axis]) / this.zoom));
      grasped = now;
      this.pan();
    });
    box.addEventListener("dblclick", (event) => this.zoomBy(2, pointOf(event)));
    const onWheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the plain wheel scrolls the page
      event.preventDefault();
      this.zoomBy(-Math.sign(event.deltaY), pointOf(event));
    };
    box.addEventListener("wheel", onWheel, { passive: false });
  }
}
