// Writing task and schema files for people to edit. Reading them is left to the server.

const PLAIN = /^(?!(y|n|yes|no|on|off|true|false|null)$)[a-z_][\w.-]*$/i;

const isMapping = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

function flow(value) {
  if (Array.isArray(value)) return `[${value.map(flow).join(", ")}]`;
  if (!isMapping(value)) return typeof value === "string" && PLAIN.test(value) ? value : JSON.stringify(value);
  const pairs = Object.entries(value).map(([key, item]) => `${flow(key)}: ${flow(item)}`);
  return `{${pairs.join(", ")}}`;
}

function block(mapping, indent) {
  const line = ([key, value]) =>
    isMapping(value) && Object.keys(value).length
      ? `${indent}${flow(key)}:\n${block(value, `${indent}  `)}`
      : `${indent}${flow(key)}: ${flow(value)}\n`;
  return Object.entries(mapping).map(line).join("");
}

/** `document` is an object, or text already. Fields that are undefined are left out. */
export const yamlText = (document) =>
  typeof document === "string" ? document : block(JSON.parse(JSON.stringify(document)), "");
