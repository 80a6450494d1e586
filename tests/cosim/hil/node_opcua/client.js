// A client on loopback. Each line of input is a JSON list [command, ...arguments], and gets one answer.
const readline = require("node:readline");
const { AttributeIds, DataChangeFilter, OPCUAClient, TimestampsToReturn } = require("node-opcua");

async function main() {
  const client = OPCUAClient.create({
    endpointMustExist: false,
    requestedSessionTimeout: 600_000,
    defaultTransactionTimeout: 600_000,
  });
  await client.connect(`opc.tcp://127.0.0.1:${process.argv[2]}`);
  const session = await client.createSession();
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 20,
    requestedLifetimeCount: 30_000,
    requestedMaxKeepAliveCount: 1000,
    publishingEnabled: true,
  });
  const valueOf = (name) => ({ nodeId: `ns=2;s=${name}`, attributeId: AttributeIds.Value });
  const reports = {};
  const commands = {
    read: async (name) => (await session.read(valueOf(name))).value.value,
    write: async (name, dataType, value) =>
      (await session.write({ ...valueOf(name), value: { value: { dataType, value } } })).name,
    reports: (label) => reports[label],
    async monitor(label, name, deadbandType, deadbandValue) {
      const filter = new DataChangeFilter({ trigger: "StatusValue", deadbandType, deadbandValue });
      const settings = { samplingInterval: 0, queueSize: 100, filter };
      reports[label] = [];
      const item = await subscription.monitor(valueOf(name), settings, TimestampsToReturn.Both);
      item.on("changed", (data) => reports[label].push(data.statusCode.isGood() ? data.value.value : null));
      return item.statusCode.name;
    },
  };
  console.log("=> null");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [command, ...rest] = JSON.parse(line);
    console.log("=>", JSON.stringify(await commands[command](...rest)));
  }
  process.exit();
}

main();
