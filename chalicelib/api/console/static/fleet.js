// The Fleet tab.

export function startFleet() {}
