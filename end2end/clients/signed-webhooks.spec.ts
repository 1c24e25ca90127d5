// Signed triggers, called with what each vendor's own library signs.

import { randomBytes } from "node:crypto";
import path from "node:path";

import { sign as signAsGitHub } from "@octokit/webhooks-methods";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";

import { outputOf, run } from "../support/command.ts";
import { expect, MEMBER, PYTHON } from "../support/server.ts";
import { ECHO, test } from "./member.ts";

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

/** Spaced and escaped as no serializer would do it again. */
const BODY = '{ "name" :"Zoë \\u00e9 🎉",\r\n\t"amount": 1.10 }\n';

const newSecret = (): string => `whsec_${randomBytes(32).toString("base64")}`;

for (const [scheme, sign] of Object.entries(SIGNERS)) {
  test(`${scheme} signs, and only that runs`, async ({ server, token }) => {
    const [secret, now] = [newSecret(), Math.floor(Date.now() / 1000)];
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
    const refused = [send({}), send(signed, BODY.trim()), send(await sign(newSecret(), BODY, now))];
    if (scheme !== "github") {
      for (const seconds of [now - 600, now + 600]) refused.push(send(await sign(secret, BODY, seconds)));
    }
    for (const answer of await Promise.all(refused)) expect(answer.status).toBe(401);
    expect(JSON.parse(await server.call("GET", "/w/main/jobs/list", token))).toHaveLength(1);
  });
}
