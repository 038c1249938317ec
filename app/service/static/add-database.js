// Uploading tables, or a database that is loaded already.

import { submit, upload } from "./api.js";
import { actionForm, field, message } from "./fields.js";
import { databaseReady } from "./products.js";
import { h } from "./report/dom.js";

const isDuckDb = async (file) => (await file.slice(8, 12).text()) === "DUCK";

export function addDatabase(page) {
  const input = h("input", { type: "file", multiple: true, required: true });

  async function add(onProgress) {
    const fields = [...input.files].map((file) => ["file", file]);
    if (fields.length === 1 && (await isDuckDb(input.files[0]))) {
      const { id } = await upload("databases", fields, onProgress);
      return page.show(
        await databaseReady({ name: input.files[0].name, result: { database: id, warnings: [] } }, page),
      );
    }
    const source = await upload("sources", fields, onProgress);
    const name = source.name.replace(/(\.\w+)+(?=( and \d+ more)?$)/, "");
    // A RelBench dataset has its keys and times, so there is nothing to review.
    page.open(await submit(source.relbench ? "load" : "inspect", { source: source.id, name }));
  }

  const hint =
    "CSV, Parquet, JSON or Excel files, one for each table, or a zip of them. " +
    "Or one SQLite file, one zip of a RelBench dataset with its tasks, or one DuckDB file from whyview load.";
  return message(
    "Add your data",
    h("p", {}, "whyview proposes how the tables join and which columns are times. You check that before they load."),
    actionForm("Data", field("Files", input, hint), "Upload", add),
  );
}
