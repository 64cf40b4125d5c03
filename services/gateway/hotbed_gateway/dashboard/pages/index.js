// The pages, in the navigation's order. A phone's bar shows the first four, and the rest under "More".

import { may } from "../farm.js";
import { ordersPage } from "../orders/page.js";
import { printerPage } from "../printer/page.js";
import { alertsPage } from "./alerts.js";
import { gridPage } from "./grid.js";
import { historyPage } from "./history.js";
import { libraryPage } from "./library.js";
import { maintenancePage } from "./maintenance.js";
import { queuePage } from "./queue.js";
import { settingsPage } from "./settings.js";
import { shiftsPage } from "./shifts.js";
import { wallPage } from "./wall.js";
import { spoolsPage } from "./spools.js";

/**
 * `build` gets the rest of the URL's path. A page with `shown` is listed only while that holds.
 * @typedef {[title: string, symbol: string, build: (name: string) => unknown, shown?: () => boolean]} Page
 * @type {Record<string, Page>}
 */
export const PAGES = {
  printers: ["Printers", "printer", (name) => (name ? printerPage(name.split("/")[0]) : gridPage())],
  queue: ["Queue", "queue", queuePage],
  library: ["Library", "folder", libraryPage],

  orders: ["Orders", "order", ordersPage, () => may("viewer")],
  history: ["History", "history", historyPage],

  shifts: ["Shifts", "calendar", shiftsPage],
  cameras: ["Cameras", "camera", wallPage],
  spools: ["Spools", "spool", spoolsPage],
  alerts: ["Alerts", "bell", alertsPage],
  maintenance: ["Maintenance", "wrench", maintenancePage],
  settings: ["Settings", "settings", settingsPage],
};
