import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";

import { outputOf, run } from "../../support/command.ts";

/** A reverse proxy on loopback. */
export class Proxy {
  url = "";
  /** The path of the proxy's self-signed certificate, or an empty string without TLS. */
  certificate = "";
  /** Returns the URL of the server to which a request is forwarded. */
  upstream: (request: http.IncomingMessage) => string = () => "";

  private constructor(private readonly listener: http.Server) {
    listener.on("request", (request, response) => {
      const { method, headers, url } = request;
      const forwarded = http.request(this.upstream(request), { method, headers, path: url, agent: false }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers)),
      );
      request.pipe(forwarded.on("error", () => response.destroy()));
    });
  }

  static plain(): Promise<Proxy> {
    return new Proxy(http.createServer()).listen("http");
  }

  static async withTls(): Promise<Proxy> {
    const folder = await mkdtemp(path.join(tmpdir(), "scopekey-proxy-"));
    const key = path.join(folder, "key.pem");
    const certificate = path.join(folder, "certificate.pem");
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=127.0.0.1";
    const output = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate];
    outputOf(await run("openssl", [...request.split(" "), ...output]));
    const proxy = new Proxy(https.createServer({ key: await readFile(key), cert: await readFile(certificate) }));
    proxy.certificate = certificate;
    return proxy.listen("https");
  }

  private async listen(scheme: string): Promise<Proxy> {
    await once(this.listener.listen(0, "127.0.0.1"), "listening");
    this.url = `${scheme}://127.0.0.1:${(this.listener.address() as AddressInfo).port}`;
    return this;
  }

  async stop(): Promise<void> {
    this.listener.close().closeAllConnections();
    if (this.certificate) await rm(path.dirname(this.certificate), { recursive: true });
  }
}
