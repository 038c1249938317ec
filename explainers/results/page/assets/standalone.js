// The entry of a report that is a file of its own.

import { drawPage } from "./blocks.js";

document.getElementById("report").replaceChildren(drawPage(JSON.parse(document.getElementById("page").textContent)));
