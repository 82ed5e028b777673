import { SCOPES, type Scope } from "./api.ts";
import { invalidRequest } from "./errors.ts";

const VERSION = 1;
const ID_BYTES = 8;

/** What a caller may do. `write` includes `read`, and `admin` includes both. */
export interface Grant {
  scope: Scope;
  /** Only stores whose name starts with this. Default: all. */
  prefix?: string;
  /** Unix milliseconds. Default: never. */
  expiresAt?: number;
}

export interface TokenOptions extends Omit<Grant, "expiresAt"> {
  ttlSeconds: number;
}

const encode = (binary: string): string =>
  btoa(binary).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
const decode = (text: string): string => atob(text.replaceAll("-", "+").replaceAll("_", "/"));
const bytesOf = (binary: string): Uint8Array<ArrayBuffer> =>
  Uint8Array.from(binary, (one) => one.charCodeAt(0));

/** A token is a JSON Web Token, and always has this header. */
const HEADER = '{"alg":"HS256","typ":"JWT"}';
/** Of the spellings that base64 has for one signature, only the plain one. */
const TOKEN = /^([\w-]+\.([\w-]+))\.([\w-]{42}[AEIMQUYcgkosw048])$/;

/** Derived, so that a signature made with the root token for any other purpose is not a token. */
function keyOf(rootToken: string): Promise<CryptoKey> {
  const secret = new TextEncoder().encode(`millrace token ${VERSION}\0${rootToken}`);
  return crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);
}

/**
 * Makes a token that can do less than the root token, for a while.
 *
 * @example
 * const token = await signToken(env.MILLRACE_TOKEN, { scope: "read", prefix: "acme.", ttlSeconds: 3600 });
 */
export async function signToken(
  rootToken: string,
  { scope, prefix = "", ttlSeconds }: TokenOptions,
): Promise<string> {
  if (!rootToken) throw invalidRequest("a token is signed with the root token, which is empty");
  if (!SCOPES.includes(scope))
    throw invalidRequest(`unknown scope "${scope}"; the valid ones are: ${SCOPES.join(", ")}`);
  if (!/^[\w.-]{0,128}$/.test(prefix)) throw invalidRequest(`no store name starts with "${prefix}"`);
  if (!Number.isSafeInteger(ttlSeconds) || ttlSeconds < 1)
    throw invalidRequest("a token lasts a whole number of seconds, from 1");
  const exp = Math.ceil(Date.now() / 1000) + ttlSeconds;
  // Without `jti`, two tokens signed in one second would be the same, and could not be withdrawn apart.
  const claims = { v: VERSION, scope, prefix, exp, jti: crypto.randomUUID().slice(-12) };
  const signed = `${encode(HEADER)}.${encode(JSON.stringify(claims))}`;
  const signature = await crypto.subtle.sign("HMAC", await keyOf(rootToken), bytesOf(signed));
  return `${signed}.${encode(String.fromCharCode(...new Uint8Array(signature)))}`;
}

/**
 * What names a signed token in `MILLRACE_REVOKED_TOKENS`. It is made from the signed text alone.
 */
export async function tokenId(token: string): Promise<string> {
  const signed = new TextEncoder().encode(token.slice(0, token.lastIndexOf(".")));
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", signed), 0, ID_BYTES);
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** What `token` grants, even if it has expired; undefined unless `rootToken` signed it. */
export async function readToken(rootToken: string, token: string): Promise<Grant | undefined> {
  const [, signed = "", payload = "", signature] = TOKEN.exec(token) ?? [];
  if (signature === undefined) return undefined;
  if (
    !(await crypto.subtle.verify("HMAC", await keyOf(rootToken), bytesOf(decode(signature)), bytesOf(signed)))
  )
    return undefined;
  const claims = JSON.parse(decode(payload));
  if (claims.v !== VERSION) return undefined;
  return {
    scope: claims.scope as Scope,
    prefix: claims.prefix as string,
    expiresAt: Number(claims.exp) * 1000,
  };
}
