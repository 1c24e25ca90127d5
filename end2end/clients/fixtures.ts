import { MEMBER, test as base } from "../support/server.ts";

export const TOKEN_FORMAT = /^sck_[0-9A-Za-z]{42}$/;

/** The paths of two scripts in the member's own folder. */
export const ECHO = "u/member/echo";
export const FAILING = "u/member/failing";

/** Adds the `token` fixture, which is a member's token with no restrictions. */
export const test = base.extend<{ token: string }>({
  token: async ({ server }, use) => {
    await server.addUser(MEMBER);
    await server.writeScript(`${ECHO}.sh`, "#!/bin/sh\necho 'Echoing the arguments'\ncat\n");
    await server.writeScript(`${FAILING}.sh`, "#!/bin/sh\necho 'Out of paper' >&2\nexit 3\n");
    await use(await server.createToken(await server.signIn(MEMBER)));
  },
});
