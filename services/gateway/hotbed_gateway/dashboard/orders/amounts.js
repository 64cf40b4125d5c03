// Weights and money, as people read them.

import { UNKNOWN } from "../kit/format.js";

const fixed = (value, digits) => value.toLocaleString(undefined, { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const grams = (value) => (value == null ? UNKNOWN : `${fixed(value, 1)} g`);
export const money = (value, currency = "") => (value == null ? UNKNOWN : `${fixed(value, 2)} ${currency}`.trim());
