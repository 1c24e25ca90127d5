// Preload this module to restrict a Node.js client to the server at ONLY_SERVER. Any other connection exits the
// process, because the client could swallow an exception.
import { Socket } from "node:net";
import process from "node:process";
import { URL } from "node:url";

const allowed = new URL(process.env.ONLY_SERVER).host;
const connect = Socket.prototype.connect;

Socket.prototype.connect = function (...args) {
  const { host, port } = args.flat()[0];
  if (`${host}:${port}` !== allowed) {
    process.stderr.write(`The client tried to reach ${host}:${port}, which is not ${allowed}\n`);
    process.exit(70);
  }
  return connect.apply(this, args);
};
