// A PLC as node-opcua plays it: sign-and-encrypt only, known clients only, and a login.
// Usage: node opcua_server.js FOLDER. It prints its port, and restarts on each line of input.
const path = require("node:path");
const readline = require("node:readline");
const opcua = require("node-opcua");

const folder = process.argv[2];

async function start(port, namespaces) {
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => opcua.SecurityPolicy[name],
    ),
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "ems" && password === "sesame-öffne" },
    serverCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: path.join(folder, "pki"),
      automaticallyAcceptUnknownCertificate: false,
    }),
    userCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: path.join(folder, "user-pki"),
    }),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  // Both namespaces have the same node names, so a stale index would read a good but wrong value.
  for (const uri of namespaces) {
    const namespace = space.registerNamespace(uri);
    for (const name of ["Power", "Setpoint"]) {
      namespace.addVariable({
        organizedBy: space.rootFolder.objects,
        browseName: name,
        nodeId: `s=${name}`,
        dataType: "Float",
        value: { dataType: opcua.DataType.Float, value: uri.endsWith("plant") ? 42.5 : -1 },
      });
    }
  }
  await server.start();
  const indexes = Object.fromEntries(namespaces.map((uri) => [uri, space.getNamespaceIndex(uri)]));
  console.log(`RESULT ${JSON.stringify({ port: server.endpoints[0].port, indexes })}`);
  return server;
}

async function main() {
  const namespaces = ["urn:example:plant", "urn:example:other"];
  let server = await start(0, namespaces);
  for await (const _ of readline.createInterface({ input: process.stdin })) {
    const { port } = server.endpoints[0];
    await server.shutdown(0);
    server = await start(port, namespaces.reverse());
  }
  process.exit(0);
}

main();
