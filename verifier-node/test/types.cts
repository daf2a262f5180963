import gatepost = require("gatepost-verify");

export const status = (verifier: gatepost.Verifier): boolean => verifier.status().ready;
