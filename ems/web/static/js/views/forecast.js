export function forecastPanel() { return null; }
