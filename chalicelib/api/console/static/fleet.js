// The Fleet tab: it joins the vehicles, the geofences and the callbacks.

import { startDeliveries } from "./deliveries.js";
import { startFences } from "./fences.js";
import { setTool } from "./map.js";
import { clickVehicleAt, startVehicles } from "./vehicles.js";

export function startFleet() {
  const sketch = startFences();
  startVehicles(sketch);
  startDeliveries();
  setTool("fleet", {
    hint: () => (sketch.isActive() ? "Click once for a circle, or at each corner" : "Click a vehicle to follow it"),
    pick: (point) => (sketch.isActive() ? sketch.add(point) : clickVehicleAt(point)),
  });
}
