// The entry of a report that is a file of its own.

import { reportView } from "./report.js";

document
  .getElementById("report")
  .replaceChildren(reportView(JSON.parse(document.getElementById("result").textContent)));
