export { AuthError, type AuthErrorCode } from "./errors.js";
export type { VerifierOptions } from "./options.js";
export type { ProtectedResource, ResourceMetadata } from "./resource.js";
export { hasPermission } from "./rights.js";
export type { Claims } from "./tokens.js";
export { type Status, Verifier } from "./verifier.js";
