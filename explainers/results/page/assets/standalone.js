// The entry of a report that is a file of its own.

import { outcomeView } from "./outcome.js";

document
  .getElementById("report")
  .replaceChildren(outcomeView(JSON.parse(document.getElementById("result").textContent)));
