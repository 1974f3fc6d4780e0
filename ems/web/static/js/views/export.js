// The button that saves what a view shows as CSV.
import { download } from "../api.js";
import { slight, toast } from "../parts.js";

export function exportButton(file, query, text = "Export CSV") {
  return slight(text, () => download(file, query()).catch((error) => toast(error.message)));
}
