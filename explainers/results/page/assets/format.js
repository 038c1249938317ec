// Numbers as text.

export const fixed = (value) => value.toFixed(3);

export const figure = (estimate) => `${fixed(estimate.mean)} ± ${fixed(estimate.stderr)}`;

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
}

/** For numbers of any size, such as a regression's predictions. */
export function rounded(value) {
  return value.toLocaleString(
    "en",
    Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );
}
