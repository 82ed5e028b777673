import { SCOPES, type Scope } from "../base/api.ts";
import { fromBase64 } from "../base/bytes.ts";
import { MillraceError, unauthorized } from "../base/errors.ts";
import { type Grant, readToken, tokenId } from "../base/token.ts";
import type { MillraceEnv } from "../objects/isolate.ts";
import { decodeComponent } from "./query.ts";

/** Says what a request may do. Null refuses it. */
export type Authorize<Env = MillraceEnv> = (
  request: Request,
  env: Env,
) => Grant | null | Promise<Grant | null>;

export function subprotocols(request: Request): string[] {
  return (request.headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
}

/** For programs that know only Basic authentication. The user's name does not matter. */
function passwordOf(header: string): string | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(header)?.[1] ?? "";
  return /:(.+)/s.exec(fromBase64(encoded).toString())?.[1];
}

function tokenOf(request: Request): string | undefined {
  const header = request.headers.get("authorization");
  if (header !== null) return /^Bearer +(.+)$/i.exec(header)?.[1] ?? passwordOf(header);
  // A subprotocol cannot hold every character, so a token may come percent-encoded.
  const offered = subprotocols(request).find((name) => name.startsWith("bearer."));
  return offered && decodeComponent(offered.slice("bearer.".length));
}

/** The time taken depends on the length of `given` alone. */
function isSame(given: string, secret: string): boolean {
  let difference = given.length ^ secret.length;
  for (let at = 0; at < given.length; at++)
    difference |= given.charCodeAt(at) ^ secret.charCodeAt(at % secret.length);
  return difference === 0;
}

/** A list that cannot be read stops every signed token, since it may have been meant to stop this one. */
function revokedIds({ MILLRACE_REVOKED_TOKENS: list = "" }: MillraceEnv): string[] {
  const ids =
    String(list)
      .toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  if (ids.every((id) => /^[0-9a-f]{16}$/.test(id))) return ids;
  throw unauthorized(
    "this deployment's MILLRACE_REVOKED_TOKENS holds something other than token ids; `millrace revoke` prints a token's id",
  );
}

/**
 * The default `authorize`: the root token, or a token that it signed.
 *
 * @example
 * millrace.app({ authorize: (request, env) => session(request) ?? tokenAuth(request, env) });
 */
export async function tokenAuth(request: Request, env: MillraceEnv): Promise<Grant> {
  const roots = [env.MILLRACE_TOKEN?.trim(), env.MILLRACE_TOKEN_PREVIOUS?.trim()];
  if (!roots[0]) {
    throw unauthorized(
      "this deployment has no root token; set one with `npx wrangler secret put MILLRACE_TOKEN`",
    );
  }
  const token = tokenOf(request);
  if (token === undefined) throw unauthorized("send a token in the header Authorization: Bearer TOKEN");
  if (roots.some((root) => root && isSame(token, root))) return { scope: "admin" };
  for (const root of roots) {
    const grant = root && (await readToken(root, token));
    if (!grant) continue;
    const revoked = revokedIds(env);
    if (revoked.length > 0 && revoked.includes(await tokenId(token)))
      throw unauthorized("the token has been withdrawn");
    return grant;
  }
  throw unauthorized("the token is not valid");
}

export function checkLive(grant: Grant | null): asserts grant is Grant {
  if (!grant) throw unauthorized("the request is not authorized");
  if (grant.expiresAt !== undefined && !(grant.expiresAt > Date.now())) {
    throw unauthorized("the token has expired");
  }
}

export function checkAllowed({ scope, prefix = "" }: Grant, needed: Scope, store?: string): void {
  if (SCOPES.indexOf(scope) < SCOPES.indexOf(needed)) {
    throw new MillraceError("forbidden", `this needs the scope ${needed}, and the token has ${scope}`);
  }
  if (store !== undefined && !store.startsWith(prefix)) {
    throw new MillraceError("forbidden", `the token reaches only stores whose name starts with "${prefix}"`);
  }
}
