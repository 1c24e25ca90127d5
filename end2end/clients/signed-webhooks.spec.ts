// Tests signed triggers with requests that are signed by each vendor's own library.

import { randomBytes } from "node:crypto";
import path from "node:path";

import { sign as signAsGitHub } from "@octokit/webhooks-methods";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";

import { outputOf, run } from "../support/command.ts";
import { expect, MEMBER, PYTHON } from "../support/server.ts";
import { ECHO, test } from "./fixtures.ts";

type Headers = Record<string, string>;
type Signer = (secret: string, body: string, seconds: number) => Headers | Promise<Headers>;

const SIGNERS: Record<string, Signer> = {
  github: async (secret, body) => ({ "X-Hub-Signature-256": await signAsGitHub(secret, body) }),
  stripe: (secret, payload, timestamp) => ({
    "Stripe-Signature": Stripe.webhooks.generateTestHeaderString({ secret, payload, timestamp }),
  }),
  slack: async (secret, body, seconds) => {
    const script = path.join(import.meta.dirname, "python/sign_as_slack.py");
    return JSON.parse(
      outputOf(await run(PYTHON, [script], { stdin: JSON.stringify({ secret, body, seconds }) })),
    ) as Headers;
  },
  "standard-webhooks": (secret, body, seconds) => ({
    "webhook-id": "msg_1",
    "webhook-timestamp": String(seconds),
    "webhook-signature": new Webhook(secret).sign("msg_1", new Date(seconds * 1000), body),
  }),
};

/** A body with unusual spacing and escapes, so that parsing and serializing it again would break the signature. */
const BODY = '{ "name" :"Zoë \\u00e9 🎉",\r\n\t"amount": 1.10 }\n';

const newSecret = (): string => `whsec_${randomBytes(32).toString("base64")}`;

for (const [scheme, sign] of Object.entries(SIGNERS)) {
  test(`a ${scheme} trigger runs only for a valid signature`, async ({ server, token }) => {
    const secret = newSecret();
    const now = Math.floor(Date.now() / 1000);
    await server.call("POST", "/w/main/variables/create", token, { path: "u/member/secret", value: secret });
    await server.call("POST", "/w/main/http_triggers/create", await server.signIn(MEMBER), {
      path: "u/member/hook",
      http_method: "POST",
      script_path: ECHO,
      signature: { scheme, secret: "u/member/secret" },
    });
    const send = (headers: Headers, body = BODY) =>
      fetch(`${server.url}/api/r/u/member/hook`, { method: "POST", headers, body });

    const signed = await sign(secret, BODY, now);
    expect(await (await send(signed)).json()).toMatchObject({ body: { name: "Zoë é 🎉", amount: 1.1 } });
    const rejected = [send({}), send(signed, BODY.trim()), send(await sign(newSecret(), BODY, now))];
    if (scheme !== "github") {
      for (const seconds of [now - 600, now + 600]) rejected.push(send(await sign(secret, BODY, seconds)));
    }
    for (const response of await Promise.all(rejected)) expect(response.status).toBe(401);
    expect(JSON.parse(await server.call("GET", "/w/main/jobs/list", token))).toHaveLength(1);
  });
}
