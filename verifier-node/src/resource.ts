/** How a protected resource tells clients where to get a token (RFC 9728). */

import { validate } from "./validation.js";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
// Nothing that could end a quoted string in a header.
const WEB_URL = /^(?=[!$-[\]-~]+$)(https?:\/\/[^/?]+)([^?]*)(.*)$/i;

export interface ProtectedResource {
  readonly url: string;
  readonly scopes: readonly string[];
  readonly metadataUrl: string;
  readonly metadataPath: string;
}

export interface ResourceMetadata {
  resource: string;
  authorization_servers: string[];
  bearer_methods_supported: string[];
  scopes_supported?: string[];
}

/** Only a URL has a place for metadata. */
export function resourceAt(url: string, scopes: readonly string[]): ProtectedResource | undefined {
  const [, origin, path = "", query = ""] = WEB_URL.exec(url) ?? [];
  if (!origin) {
    validate(scopes.length === 0, "scopesSupported: it has no effect unless the audience is a URL");
    return undefined;
  }
  // Section 3.1: the well-known name goes between the host and the path.
  const metadataPath = WELL_KNOWN + (path === "/" ? "" : path);
  return { url, scopes: [...scopes], metadataPath, metadataUrl: origin + metadataPath + query };
}

export function metadataOf(
  resource: ProtectedResource,
  authorizationServer: string,
): ResourceMetadata {
  return {
    resource: resource.url,
    authorization_servers: [authorizationServer],
    bearer_methods_supported: ["header"],
    ...(resource.scopes.length > 0 && { scopes_supported: [...resource.scopes] }),
  };
}
