import { PAGE, POLICY } from "./page.generated.ts";

/**
 * The console. Serve it at the path under which the API is mounted.
 *
 * @example
 * app.get("/", consolePage);
 */
export function consolePage(): Response {
  return new Response(PAGE, {
    headers: {
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": POLICY,
      "x-content-type-options": "nosniff",
      "referrer-policy": "no-referrer",
      "cache-control": "no-cache",
    },
  });
}
