// Adds the ways to zoom that Plotly lacks: a pinch, the keyboard, and the wheel with Ctrl held down.
// The wheel alone, and a vertical swipe, are left to scroll the page.
//
// `zoom` has three functions. `range()` returns the ends of the x axis, `show(from, to)` sets them,
// and `reset()` goes back to the first view.
function allowZooming(plot, zoom) {
  const shareAt = (clientX) => (clientX - plot.getBoundingClientRect().left) / plot.clientWidth;

  // Scales the range by `factor`, and moves the point that was at `fromShare` of it to `toShare`.
  function move([low, high], factor, fromShare, toShare) {
    const span = (high - low) * factor;
    const start = low + fromShare * (high - low) - toShare * span;
    zoom.show(start, start + span);
  }

  const keys = {
    "+": () => move(zoom.range(), 0.5, 0.5, 0.5),
    "=": () => move(zoom.range(), 0.5, 0.5, 0.5),
    "-": () => move(zoom.range(), 2, 0.5, 0.5),
    ArrowLeft: () => move(zoom.range(), 1, 0, 0.25),
    ArrowRight: () => move(zoom.range(), 1, 0.25, 0),
    0: zoom.reset,
  };
  plot.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  // On a touch screen, Plotly takes a single tap, or the two fingers of a pinch, for a double click.
  let isTouched = false;
  plot.addEventListener("pointerdown", (event) => (isTouched = event.pointerType === "touch"), { capture: true });
  plot.on("plotly_doubleclick", () => {
    if (!isTouched) zoom.reset();
  });

  plot.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return;  // a pinch on a touchpad also comes as the wheel with Ctrl
    event.preventDefault();
    const share = shareAt(event.clientX);
    move(zoom.range(), event.deltaY > 0 ? 1.25 : 0.8, share, share);
  }, { passive: false });

  // Where two fingers are, and how far apart.
  const fingers = ({ touches: [a, b] }) => ({
    share: shareAt((a.clientX + b.clientX) / 2),
    distance: Math.max(10, Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY)),
  });
  let start = null;
  plot.addEventListener("touchstart", (event) => {
    start = event.touches.length === 2 ? { ...fingers(event), range: [...zoom.range()] } : null;
  }, { capture: true });
  plot.addEventListener("touchmove", (event) => {
    if (!start || event.touches.length !== 2) return;
    if (event.cancelable) event.preventDefault();
    const now = fingers(event);
    move(start.range, start.distance / now.distance, start.share, now.share);
  }, { capture: true, passive: false });
}
