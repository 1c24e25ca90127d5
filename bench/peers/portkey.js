// node portkey.js --port=PORT --headless: runs Portkey's gateway on loopback, with one worker for each core.
import cluster from "node:cluster";
import { Server } from "node:net";
import { cpus } from "node:os";

// Only `make bench` installs the package, so the type checker must not follow this import.
const GATEWAY = "./portkey/node_modules/@portkey-ai/gateway/build/start-server.js";

if (cluster.isPrimary) {
  cpus().forEach(() => cluster.fork());
} else {
  // The gateway has no setting for its address, and would listen on every interface.
  const listen = Server.prototype.listen;
  Object.assign(Server.prototype, {
    /**
     * @this {Server}
     * @param {number} port
     * @param {unknown} _host
     * @param {() => void} onListening
     */
    listen(port, _host, onListening) {
      return listen.call(this, { port, host: "127.0.0.1" }, onListening);
    },
  });
  await import(GATEWAY);
}
