// A SCADA as node-opcua plays it: it reads the plan and calls Replan, without and with a login.
// Usage: node opcua_client.js FOLDER ENDPOINT USER PASSWORD_FILE SERVER_CERTIFICATE
const fs = require("node:fs");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const opcua = require("node-opcua");

const [folder, endpoint, userName, passwordFile, certificateFile] = process.argv.slice(2);

async function visit(client, identity) {
  const session = await client.createSession(identity);
  const index = (await session.readNamespaceArray()).indexOf("urn:microgrid-ems:daemon");
  const id = (name) => `ns=${index};s=${name}`;
  const read = async (name) => (await session.read({ nodeId: id(name) })).value.value;
  const seen = {
    state: await read("Status.State"),
    planId: await read("Plan.Id"),
    start: await read("Plan.Start"),
    stepSeconds: await read("Plan.StepSeconds"),
    chp: Array.from(await read("Plan.Schedule.chp1.power_kw")),
    children: (await session.browse(id("EMS"))).references.map((each) => each.browseName.name),
  };
  seen.call = (await session.call({ objectId: id("EMS"), methodId: id("Replan") })).statusCode.name;
  while (await read("LastReplan.Running")) await sleep(50);
  seen.outcome = await read("LastReplan.Outcome");
  seen.planIdAfter = await read("Plan.Id");
  await session.close();
  return seen;
}

async function main() {
  const clientCertificateManager = new opcua.OPCUACertificateManager({
    rootFolder: path.join(folder, "pki"),
    automaticallyAcceptUnknownCertificate: false,
  });
  await clientCertificateManager.initialize();
  await clientCertificateManager.trustCertificate(fs.readFileSync(certificateFile));
  const client = opcua.OPCUAClient.create({
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager,
  });
  await client.connect(endpoint);
  const password = fs.readFileSync(passwordFile, "utf8").trim();
  const anonymous = await visit(client, { type: opcua.UserTokenType.Anonymous });
  const loggedIn = await visit(client, { type: opcua.UserTokenType.UserName, userName, password });
  await client.disconnect();
  console.log(`RESULT ${JSON.stringify({ anonymous, loggedIn })}`);
  process.exit(0);
}

main();
