// Signing in with a token, and an administrator's page of named tokens.

import { get, hasToken, send, setToken } from "./api.js";
import { confirmDeletion } from "./confirm.js";
import { actionForm, field, message, nameInput } from "./fields.js";
import { copyButton } from "./report/code.js";
import { button, grid, h, options, problem, put } from "./report/dom.js";

const ROLES = [
  ["read", "read: see every result and row"],
  ["write", "write: also upload, run jobs, and share results"],
  ["admin", "admin: also delete, and manage tokens"],
];

export function signIn(onGiven) {
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "current-password" });
  const give = () => {
    setToken(input.value.trim());
    onGiven();
  };
  const hint =
    "One that an administrator made for you, or the value of WHYVIEW_TOKEN. It is kept until you close this tab.";
  const refusal = hasToken() && problem("The server did not accept that token.");
  return message(
    "This server needs a token",
    refusal,
    actionForm("Sign in", field("API token", input, hint), "Continue", give),
  );
}

export async function tokensPage() {
  const [list, note] = [h("div"), h("div")];
  const [name, role] = [Object.assign(nameInput("whose it is"), { required: true }), h("select", {}, options(ROLES))];

  async function refresh() {
    const { items } = await get("tokens?limit=1000");
    const revoker = (token) => button("Revoke", () => revoke(token), { "aria-label": `Revoke ${token.name}` });
    const rows = items.map((token) => [token.name, token.role, revoker(token)]);
    put(list, rows.length > 0 && grid("Named tokens", ["Name", "Role", ""], rows));
  }

  async function revoke(token) {
    if (!(await confirmDeletion(`tokens/${token.id}`, "Revoke"))) return;
    put(note);
    await refresh().catch((error) => put(note, problem(error.message)));
  }

  async function make() {
    const made = await (await send("POST", "tokens", { name: name.value, role: role.value })).json();
    const secret = [h("code", {}, made.token), h("div", {}, copyButton("Copy token", made.token))];
    put(
      note,
      h("div", { class: "notice stack", role: "status" }, `The token of ${made.name} is shown only now.`, secret),
    );
    [name.value, role.selectedIndex] = ["", 0];
    await refresh();
  }

  await refresh();
  const form = actionForm("New token", [field("Name", name), field("Role", role)], "Make a token", make);
  return message("Tokens", form, note, list);
}
